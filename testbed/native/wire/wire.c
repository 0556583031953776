#include <math.h>
#include <net/ethernet.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include "../core.h"
#include "../support.h"
#include "frames.h"
#include "pcap.h"
#include "socket.h"
#include "tracker.h"
#include "wire.h"

/* These use the types above. */
#include "flows.h"
#include "timing.h"

#define BATCH 32 /* the most frames sent in one system call */
/* How long a switch may take to pass a packet on, or to see that a port is up. */
static const double PATIENCE_REAL_S = 2;

typedef struct {
    rb_packet head;
    rb_packet_id id;
    bool tracked; /* it is a data packet of a flow, and `id` is valid */
    uint8_t bytes[];
} wire_packet;

typedef struct {
    int reported_level; /* the queue length that the controller last heard of */
    FILE *capture;      /* only a link's even channel has one, which serves both directions */
    bool down;
} channel_state;

struct rb_wire {
    rb_wire_config config;
    pthread_t thread;
    pthread_mutex_t lock;
    int wake_fd;
    bool closing;
    rb_socket *sock;
    rb_links *links;
    rb_log *log;       /* the wire's thread writes here */
    rb_log *collected; /* and Python reads this copy, without the lock */
    uint32_t collected_paths;
    rb_tracker *tracker;
    rb_random random;
    double made_real_s;    /* the links' clock starts when the wire is made */
    double now;            /* on the links' clock */
    double origin;         /* the experiment's time 0, on the links' clock */
    double clock_offset_s; /* CLOCK_REALTIME less CLOCK_MONOTONIC */
    channel_state *channels;
    rb_flows *flows;
    uint64_t *stamps; /* source addresses, of which each frame to a switch gets one at random */
    int stamp_count;
    rb_frame outbox[BATCH];
    wire_packet *leaving[BATCH]; /* the packets that own the outbox's bytes */
    int outbox_count;
    rb_wire_stats stats;
};

static double to_real(const rb_wire *wire, double time) {
    return wire->made_real_s + time * wire->config.time_scale;
}

static double from_real(const rb_wire *wire, double real_s) {
    return (real_s - wire->made_real_s) / wire->config.time_scale;
}

/* The switch that a channel leads to, or -1. */
static int switch_ahead(const rb_wire *wire, int channel) {
    return channel < wire->config.link_channels + 2 * wire->config.hosts ? wire->config.heads[channel] : -1;
}

static void send_outbox(rb_wire *wire) {
    if (!wire->outbox_count)
        return;
    double real_s = rb_read_clock(CLOCK_MONOTONIC);
    wire->stats.unsent += rb_socket_send(wire->sock, wire->outbox, wire->outbox_count);
    for (int index = 0; index < wire->outbox_count; index++) {
        rb_add_delay(&wire->stats.departures, real_s - to_real(wire, wire->leaving[index]->head.due));
        free(wire->leaving[index]);
    }
    wire->outbox_count = 0;
}

static void on_arrived(void *context, int channel, rb_packet *head, double now) {
    rb_wire *wire = context;
    wire_packet *packet = (wire_packet *)head;
    int node = switch_ahead(wire, channel);
    if (packet->tracked && node >= 0)
        rb_tracker_leave(wire->tracker, packet->id, channel, node, now - wire->origin);
    else if (packet->tracked && wire->config.first_host)
        rb_tracker_end(wire->tracker, packet->id, channel, RB_DELIVERED, now - wire->origin);
    if (node >= 0 && wire->stamp_count && rb_frame_is_ipv4(packet->bytes))
        rb_frame_set_source(packet->bytes,
                            wire->stamps[(int)(rb_random_uniform(&wire->random) * wire->stamp_count)]);
    FILE *capture = wire->channels[channel & ~1].capture;
    if (capture &&
        !rb_pcap_write(capture, packet->bytes, head->frame_bytes, to_real(wire, now) + wire->clock_offset_s))
        wire->stats.capture_failed = true;
    if (wire->config.tap) {
        free(packet);
        return;
    }
    head->due = now;
    wire->leaving[wire->outbox_count] = packet;
    wire->outbox[wire->outbox_count] = (rb_frame){
        .bytes = packet->bytes,
        .length = head->frame_bytes,
        .ifindex = wire->config.first_ifindex + (channel ^ 1),
        .outgoing = true,
    };
    wire->outbox_count++;
    if (wire->outbox_count == BATCH)
        send_outbox(wire);
}

static void on_dropped(void *context, int channel, rb_packet *head, double now, enum rb_fate fate) {
    rb_wire *wire = context;
    wire_packet *packet = (wire_packet *)head;
    if (packet->tracked)
        rb_tracker_end(wire->tracker, packet->id, channel, fate, now - wire->origin);
    free(packet);
}

static void on_level(void *context, int channel, int packets, double now) {
    rb_wire *wire = context;
    if (channel >= wire->config.link_channels || wire->config.tap)
        return;
    int watch = wire->config.watch[channel];
    int *reported = &wire->channels[channel].reported_level;
    bool watched = watch && (packets >= watch || *reported >= watch);
    /* An empty queue is always reported, or a limit that is lowered later could meet a stale length. */
    bool emptied = !packets && *reported;
    if (!watched && !emptied)
        return;
    rb_level level = {.real_s = to_real(wire, now), .channel = channel, .packets = packets};
    if (write(wire->config.level_fd, &level, sizeof level) > 0)
        *reported = packets;
}

static void advance(rb_wire *wire, double time) {
    while (rb_links_next(wire->links) <= time)
        rb_links_step(wire->links);
    wire->now = fmax(wire->now, time);
}

/* Marks a frame as a control message, as a data packet of a flow, or as neither. */
static void classify(rb_wire *wire, wire_packet *packet, int channel) {
    rb_datagram datagram;
    packet->head.control =
        wire->config.foreign && !rb_frame_ip_offset(packet->bytes, packet->head.frame_bytes);
    if (!rb_frame_read_datagram(packet->bytes, packet->head.frame_bytes, &datagram))
        return;
    packet->head.control = datagram.destination_port == wire->config.control_port;
    packet->tracked = rb_flows_identify(wire->flows, datagram, channel, &packet->id);
}

static void receive_frame(rb_wire *wire, const rb_frame *frame) {
    int channel = (frame->ifindex - wire->config.first_ifindex) ^ frame->outgoing;
    if (channel < 0 || channel >= wire->config.channels || frame->length < ETH_HLEN)
        return;
    wire_packet *packet = malloc(sizeof *packet + frame->length);
    if (!packet)
        abort();
    *packet = (wire_packet){.head.frame_bytes = frame->length};
    memcpy(packet->bytes, frame->bytes, frame->length);
    classify(wire, packet, channel);
    wire->stats.frames += !frame->outgoing;
    if (packet->tracked && !frame->outgoing)
        rb_flows_observe(wire->flows, packet->id, channel, switch_ahead(wire, channel),
                         rb_frame_destination(packet->bytes), wire->now - wire->origin);
    bool discarded = wire->stamp_count && rb_frame_destination(packet->bytes) == wire->config.discard_address;
    /* A tap's links are unshaped, and only count the frames that the kernel has carried. */
    if (discarded || wire->config.tap != frame->outgoing)
        free(packet);
    else
        rb_links_offer(wire->links, channel, &packet->head, wire->now);
}

static double next_send_time(const rb_wire *wire) {
    return wire->origin + rb_flows_next(wire->flows);
}

/* Sends, receives and releases a bounded batch of the frames that are due. A frame meets its queue at the
 * time the kernel saw it, so running this late changes no queue's length. */
static void catch_up(rb_wire *wire) {
    double real_s = rb_read_clock(CLOCK_MONOTONIC);
    double offset_s = rb_read_clock(CLOCK_REALTIME) - real_s;
    /* A pause between the two readings would spoil the offset. */
    bool read_together = rb_read_clock(CLOCK_MONOTONIC) - real_s < 1e-5;
    if (read_together || !wire->clock_offset_s)
        wire->clock_offset_s = offset_s;
    double now = from_real(wire, real_s);
    for (int sent = 0; sent < BATCH && next_send_time(wire) <= now; sent++)
        rb_flows_send_next(wire->flows, to_real(wire, next_send_time(wire)));
    now = from_real(wire, rb_read_clock(CLOCK_MONOTONIC));
    rb_frame frame;
    int taken = 0;
    for (; taken < 4 * BATCH && rb_socket_peek(wire->sock, &frame); taken++) {
        advance(wire, fmin(from_real(wire, frame.clock_s - wire->clock_offset_s), now));
        receive_frame(wire, &frame);
        rb_socket_pop(wire->sock);
    }
    advance(wire, taken < 4 * BATCH ? now : wire->now);
    send_outbox(wire);
}

/* Real-time priority makes departures punctual, but an overloaded wire must not take a core from the host, so
 * it gives that up while it is busy. A container may refuse it; the histograms then show what that cost. */
static void set_priority(double *checked_real_s, double *checked_cpu_s) {
    double real_s = rb_read_clock(CLOCK_MONOTONIC);
    if (real_s - *checked_real_s < 0.05)
        return;
    double cpu_s = rb_read_clock(CLOCK_THREAD_CPUTIME_ID);
    bool real_time = cpu_s - *checked_cpu_s < 0.6 * (real_s - *checked_real_s);
    struct sched_param priority = {.sched_priority = real_time ? 1 : 0};
    pthread_setschedparam(pthread_self(), real_time ? SCHED_FIFO : SCHED_OTHER, &priority);
    prctl(PR_SET_TIMERSLACK, 1);
    *checked_real_s = real_s;
    *checked_cpu_s = cpu_s;
}

/* The wire's thread. It sleeps until a frame comes, one is due, or another thread has changed something. */
static void *serve(void *context) {
    rb_wire *wire = context;
    double checked_real_s = 0;
    double checked_cpu_s = 0;
    struct pollfd ready[] = {
        {.fd = rb_socket_fd(wire->sock), .events = POLLIN},
        {.fd = wire->wake_fd, .events = POLLIN},
    };
    for (;;) {
        set_priority(&checked_real_s, &checked_cpu_s);
        pthread_mutex_lock(&wire->lock);
        catch_up(wire);
        double due_real_s = to_real(wire, fmin(rb_links_next(wire->links), next_send_time(wire)));
        bool closing = wire->closing;
        pthread_mutex_unlock(&wire->lock);
        if (closing)
            return NULL;
        double wait_s = fmin(due_real_s - rb_read_clock(CLOCK_MONOTONIC), 0.999);
        if (wait_s <= 0)
            continue;
        struct timespec timeout = {.tv_nsec = wait_s * 1e9};
        eventfd_t ignored;
        if (ppoll(ready, 2, &timeout, NULL) > 0 && ready[1].revents)
            eventfd_read(wire->wake_fd, &ignored);
    }
}

/* Takes the wire from its thread, and brings the links up to the present for the caller to read or change. */
static void lock_wire(rb_wire *wire) {
    pthread_mutex_lock(&wire->lock);
    catch_up(wire);
}

/* Gives the wire back, and wakes its thread, whose next deadline may have changed. */
static void unlock_wire(rb_wire *wire) {
    send_outbox(wire);
    pthread_mutex_unlock(&wire->lock);
    eventfd_write(wire->wake_fd, 1);
}

rb_wire *rb_wire_new(rb_wire_config config) {
    rb_socket *sock = rb_socket_new(config.tap);
    if (!sock)
        return NULL;
    rb_wire *wire = rb_allocate(sizeof *wire);
    wire->config = config;
    wire->sock = sock;
    wire->log = rb_log_new();
    wire->collected = rb_log_new();
    wire->collected_paths = 1; /* a new log holds the empty path */
    wire->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    rb_hooks hooks = {.context = wire, .arrived = on_arrived, .dropped = on_dropped, .level = on_level};
    wire->links = rb_links_new(config.channels, config.seed, hooks);
    wire->tracker = rb_tracker_new(config.nodes, config.foreign, wire->log);
    wire->flows = rb_flows_new(&wire->config, wire->tracker, &wire->stats);
    wire->random = rb_random_new(config.seed, UINT64_MAX);
    wire->channels = rb_allocate(config.channels * sizeof *wire->channels);
    wire->made_real_s = rb_read_clock(CLOCK_MONOTONIC);
    /* Whoever holds the lock runs at the real-time priority of the thread that waits for it. */
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setprotocol(&kind, PTHREAD_PRIO_INHERIT);
    pthread_mutex_init(&wire->lock, &kind);
    /* The new thread inherits a full mask, so that signals go to Python's thread. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (wire->wake_fd < 0 || pthread_create(&wire->thread, NULL, serve, wire))
        abort();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return wire;
}

void rb_wire_free(rb_wire *wire) {
    lock_wire(wire);
    wire->closing = true;
    unlock_wire(wire);
    pthread_join(wire->thread, NULL);
    for (int channel = 0; channel < wire->config.channels; channel++) {
        rb_links_set_up(wire->links, channel, false, wire->now);
        if (wire->channels[channel].capture)
            fclose(wire->channels[channel].capture);
    }
    rb_links_free(wire->links);
    rb_flows_free(wire->flows);
    rb_tracker_free(wire->tracker);
    rb_log_free(wire->log);
    rb_log_free(wire->collected);
    rb_socket_free(wire->sock);
    close(wire->wake_fd);
    free(wire->channels);
    free(wire->stamps);
    free(wire);
}

void rb_wire_shape(rb_wire *wire, int channel, rb_shape shape) {
    lock_wire(wire);
    rb_links_shape(wire->links, channel, shape, wire->now);
    unlock_wire(wire);
}

void rb_wire_set_up(rb_wire *wire, int link, bool up) {
    lock_wire(wire);
    double settled = wire->now - wire->origin + PATIENCE_REAL_S / wire->config.time_scale;
    for (int channel = 2 * link; channel < 2 * link + 2 && wire->channels[channel].down == up; channel++) {
        wire->channels[channel].down = !up;
        rb_links_set_up(wire->links, channel, up, wire->now);
        if (switch_ahead(wire, channel) >= 0)
            rb_tracker_port(wire->tracker, switch_ahead(wire, channel), up, settled);
    }
    unlock_wire(wire);
}

void rb_wire_counters(rb_wire *wire, rb_counters *out) {
    lock_wire(wire);
    for (int channel = 0; channel < wire->config.channels; channel++)
        out[channel] = rb_links_counters(wire->links, channel, wire->now);
    unlock_wire(wire);
}

void rb_wire_stamp(rb_wire *wire, const uint64_t *addresses, int count) {
    lock_wire(wire);
    free(wire->stamps);
    wire->stamps = rb_allocate(count * sizeof *addresses);
    memcpy(wire->stamps, addresses, count * sizeof *addresses);
    wire->stamp_count = count;
    unlock_wire(wire);
}

bool rb_wire_capture(rb_wire *wire, int link, const char *path) {
    FILE *file = path ? rb_pcap_create(path) : NULL;
    if (path && !file)
        return false;
    lock_wire(wire);
    FILE *ended = wire->channels[2 * link].capture;
    wire->channels[2 * link].capture = file;
    unlock_wire(wire);
    return !ended || !fclose(ended);
}

void rb_wire_begin(rb_wire *wire, double real_s, const rb_flow *flows, int count, const int32_t *sockets,
                   const uint32_t *addresses, bool track) {
    lock_wire(wire);
    wire->origin = from_real(wire, real_s);
    rb_flows_begin(wire->flows, flows, count, sockets, addresses, track);
    wire->stats = (rb_wire_stats){0};
    unlock_wire(wire);
}

void rb_wire_give_up(rb_wire *wire, int channel, double before_real_s) {
    lock_wire(wire);
    rb_tracker_expire(wire->tracker, channel, from_real(wire, before_real_s) - wire->origin,
                      wire->now - wire->origin);
    unlock_wire(wire);
}

void rb_wire_finish(rb_wire *wire) {
    lock_wire(wire);
    rb_tracker_finish(wire->tracker, wire->now - wire->origin);
    unlock_wire(wire);
}

rb_wire_stats rb_wire_read_stats(rb_wire *wire) {
    lock_wire(wire);
    for (int channel = 0; channel < wire->config.channels; channel += 2)
        if (wire->channels[channel].capture && fflush(wire->channels[channel].capture))
            wire->stats.capture_failed = true;
    rb_wire_stats stats = wire->stats;
    stats.missed = rb_socket_missed(wire->sock);
    stats.vanished = rb_tracker_vanished(wire->tracker);
    stats.circling = rb_tracker_circling(wire->tracker);
    stats.in_flight = rb_tracker_in_flight(wire->tracker);
    unlock_wire(wire);
    return stats;
}

rb_log *rb_wire_collect(rb_wire *wire) {
    lock_wire(wire);
    double now = wire->now - wire->origin;
    rb_tracker_expire(wire->tracker, RB_IN_SWITCH, now - PATIENCE_REAL_S / wire->config.time_scale, now);
    /* Extending the copy in the same order gives its paths the same numbers. */
    uint32_t parent;
    int32_t channel;
    for (; rb_log_paths(wire->log, wire->collected_paths, &parent, &channel, 1); wire->collected_paths++)
        rb_log_extend(wire->collected, parent, channel);
    rb_record record;
    while (rb_log_take(wire->log, &record, 1))
        rb_log_add(wire->collected, record);
    unlock_wire(wire);
    return wire->collected;
}

uint32_t rb_wire_sent(rb_wire *wire, int flow) {
    lock_wire(wire);
    uint32_t sent = rb_flows_sent(wire->flows, flow);
    unlock_wire(wire);
    return sent;
}
