#include <arpa/inet.h>
#include <math.h>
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

#include "core.h"
#include "wire.h"
#include "wire_socket.h"
#include "wire_tracker.h"

/* Offsets in a UDP frame. The payload starts as iperf3's does: seconds, microseconds, sequence number. */
enum { STATE = 2, SOURCE = 6, TYPE = 12, IP = 14, FRAGMENT = 20, PROTOCOL = 23, UDP = 34, PAYLOAD = 42, SEQ = 50 };
enum { BATCH = 32, DISCARD = 0x0e, MOST_BYTES = 1514 };
static const double PATIENCE_REAL_S = 2; /* for a switch to pass a packet on, or to see that a port is up */

typedef struct {
    rb_packet head;
    rb_packet_id id;
    bool tracked;
    uint8_t bytes[];
} packet;

typedef struct { int reported; FILE *capture; bool down; } channel_state;
typedef struct { rb_flow spec; int socket; uint32_t from, to, sent, skipped; double phase; } flow_state;

struct rb_wire {
    rb_wire_config config;
    pthread_t thread;
    pthread_mutex_t lock;
    int wake;
    bool closing;
    rb_socket *sock;
    rb_links *links;
    rb_sources *sources;
    rb_log *log, *collected;
    uint32_t collected_paths;
    rb_tracker *tracker;
    rb_random random;
    /* The links' clock starts when the wire is made; the experiment's starts at `origin` on it. */
    double made_real_s, now, origin, clock_offset_s;
    channel_state *channels;
    flow_state *flows;
    uint16_t *tags;
    int flow_count, tag_count, waiting;
    rb_frame outbox[BATCH];
    packet *leaving[BATCH];
    rb_wire_stats stats;
};

static void *zeros(size_t bytes) {
    void *memory = calloc(1, bytes + 1);
    if (!memory) abort();
    return memory;
}

static double read_clock(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static double to_real(const rb_wire *w, double time) { return w->made_real_s + time * w->config.time_scale; }
static double from_real(const rb_wire *w, double real_s) { return (real_s - w->made_real_s) / w->config.time_scale; }
static uint32_t get16(const uint8_t *at) { return at[0] << 8 | at[1]; }
static uint32_t get32(const uint8_t *at) { return get16(at) << 16 | get16(at + 2); }
static void put16(uint8_t *at, uint32_t value) { at[0] = value >> 8, at[1] = value; }
static void put32(uint8_t *at, uint32_t value) { put16(at, value >> 16), put16(at + 2, value); }

static void count(rb_histogram *histogram, double real_s) {
    int last = sizeof histogram->bins / sizeof histogram->bins[0] - 1;
    histogram->bins[real_s <= 1e-6 ? 0 : (int)fmin(ceil(4 * log2(real_s * 1e6)), last)]++;
    histogram->sum_s += fmax(real_s, 0);
}

/* The switch that a channel leads to, or -1. */
static int head_of(const rb_wire *w, int channel) {
    return channel < w->config.link_channels + 2 * w->config.nodes ? w->config.heads[channel] : -1;
}

static void flush(rb_wire *w) {
    if (!w->waiting) return;
    double real_s = read_clock(CLOCK_MONOTONIC);
    w->stats.unsent += rb_socket_send(w->sock, w->outbox, w->waiting);
    for (int i = 0; i < w->waiting; i++) {
        count(&w->stats.departures, real_s - to_real(w, w->leaving[i]->head.due));
        free(w->leaving[i]);
    }
    w->waiting = 0;
}

static void capture(rb_wire *w, FILE *file, const packet *p, double now) {
    double clock_s = to_real(w, now) + w->clock_offset_s;
    uint32_t length = p->head.frame_bytes, head[] = {clock_s, fmod(clock_s, 1) * 1e9, length, length};
    if (!fwrite(head, sizeof head, 1, file) || !fwrite(p->bytes, length, 1, file)) w->stats.capture_failed = true;
}

static void on_arrived(void *context, int channel, rb_packet *head, double now) {
    rb_wire *w = context;
    packet *p = (packet *)head;
    int node = head_of(w, channel);
    if (p->tracked && node >= 0) rb_tracker_leave(w->tracker, p->id, node, now - w->origin);
    if (node >= 0 && w->tag_count && get16(p->bytes + TYPE) == 0x0800) {
        put32(p->bytes + SOURCE, 0x06000000);
        put16(p->bytes + SOURCE + 4, w->tags[(int)(rb_random_uniform(&w->random) * w->tag_count)]);
    }
    if (w->channels[channel & ~1].capture) capture(w, w->channels[channel & ~1].capture, p, now);
    if (w->config.tap) {
        free(p);
        return;
    }
    head->due = now;
    w->leaving[w->waiting] = p;
    w->outbox[w->waiting] = (rb_frame){p->bytes, head->frame_bytes, w->config.first_ifindex + (channel ^ 1), 0, true};
    if (++w->waiting == BATCH) flush(w);
}

static void on_dropped(void *context, int channel, rb_packet *head, double now, enum rb_fate fate) {
    rb_wire *w = context;
    packet *p = (packet *)head;
    if (p->tracked) rb_tracker_end(w->tracker, p->id, fate, now - w->origin);
    free(p);
}

static void on_level(void *context, int channel, int packets, double now) {
    rb_wire *w = context;
    if (channel >= w->config.link_channels || w->config.tap) return;
    int watch = w->config.watch[channel], *reported = &w->channels[channel].reported;
    /* An empty queue is always reported, or a limit that is lowered later could meet a stale length. */
    if (!(watch && (packets >= watch || *reported >= watch)) && (packets || !*reported)) return;
    rb_level level = {to_real(w, now), channel, packets};
    if (write(w->config.level_fd, &level, sizeof level) > 0) *reported = packets;
}

static void advance(rb_wire *w, double time) {
    while (rb_links_next(w->links) <= time) rb_links_step(w->links);
    w->now = fmax(w->now, time);
}

static void classify(rb_wire *w, packet *p) {
    const uint8_t *bytes = p->bytes;
    if (p->head.frame_bytes < PAYLOAD || get16(bytes + TYPE) != 0x0800 || bytes[IP] != 0x45 ||
        bytes[PROTOCOL] != IPPROTO_UDP || get16(bytes + FRAGMENT) & 0x1fff)
        return;
    p->head.control = (int)get16(bytes + UDP + 2) == w->config.control_port;
    p->id.flow = get16(bytes + UDP) - w->config.first_flow_port;
    p->tracked = p->id.flow < (uint32_t)w->flow_count && p->head.frame_bytes >= SEQ + 4 &&
                 get32(bytes + IP + 12) == w->flows[p->id.flow].from;
    if (!p->tracked) return;
    flow_state *flow = &w->flows[p->id.flow];
    if (!flow->sent) flow->skipped = get32(bytes + SEQ) - 1; /* iperf3 was counting before its flow began */
    p->id.seq = get32(bytes + SEQ) - flow->skipped;
}

/* A flow that the wire does not send is iperf3's, which makes up for a stall with a burst. Its packets are late
 * by how far they trail its earliest one's schedule. */
static void note_sending(rb_wire *w, flow_state *flow, uint32_t seq, double now) {
    flow->sent++;
    if (flow->spec.stop_s > flow->spec.start_s) return;
    double phase = now - seq * flow->spec.interval_s;
    flow->phase = fmin(flow->phase, phase);
    count(&w->stats.senders, (phase - flow->phase) * w->config.time_scale);
}

/* A data packet has left its host or a switch. */
static void observe(rb_wire *w, int channel, const packet *p) {
    double now = w->now - w->origin, stay = -1;
    int beyond = channel - w->config.link_channels;
    if (beyond < 0) {
        stay = rb_tracker_enter(w->tracker, p->id, channel, get32(p->bytes + STATE) & 0xffffff, now);
    } else if (beyond % 2 == 0) {
        rb_tracker_sent(w->tracker, p->id, beyond / 2, now);
        note_sending(w, &w->flows[p->id.flow], p->id.seq, now);
    } else {
        bool home = p->bytes[0] != DISCARD && beyond / 2 == w->flows[p->id.flow].spec.destination;
        stay = rb_tracker_end(w->tracker, p->id, home ? RB_DELIVERED : RB_SWITCH_DROP, now);
    }
    if (stay >= 0) count(&w->stats.crossings, stay * w->config.time_scale);
}

static void take(rb_wire *w, const rb_frame *frame) {
    int channel = (frame->ifindex - w->config.first_ifindex) ^ frame->outgoing;
    if (channel < 0 || channel >= w->config.channels || frame->length < IP) return;
    packet *p = malloc(sizeof *p + frame->length);
    if (!p) abort();
    *p = (packet){.head.frame_bytes = frame->length};
    memcpy(p->bytes, frame->bytes, frame->length);
    classify(w, p);
    w->stats.frames += !frame->outgoing;
    if (p->tracked && !frame->outgoing) observe(w, channel, p);
    bool discarded = w->tag_count && p->bytes[0] == DISCARD;
    /* A tap's links are unshaped, and only count the frames that the kernel has carried. */
    if (discarded || w->config.tap != frame->outgoing)
        free(p);
    else
        rb_links_offer(w->links, channel, &p->head, w->now);
}

static void send_next(rb_wire *w) {
    double due_real_s = to_real(w, w->origin + rb_sources_next(w->sources)), real_s = read_clock(CLOCK_MONOTONIC);
    uint32_t seq;
    int index = rb_sources_take(w->sources, &seq);
    flow_state *flow = &w->flows[index];
    uint8_t bytes[MOST_BYTES] = {[IP] = 0x45, [PROTOCOL - 1] = 64, [PROTOCOL] = IPPROTO_UDP};
    int length = fmin(PAYLOAD + flow->spec.size_bytes, MOST_BYTES);
    put32(bytes + IP + 12, flow->from);
    put32(bytes + IP + 16, flow->to);
    put16(bytes + UDP, w->config.first_flow_port + index);
    put16(bytes + UDP + 2, w->config.sink_port);
    put16(bytes + UDP + 4, length - UDP);
    put32(bytes + PAYLOAD, real_s);
    put32(bytes + PAYLOAD + 4, fmod(real_s, 1) * 1e6);
    put32(bytes + SEQ, seq);
    struct sockaddr_in to = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(flow->to)};
    w->stats.unsent += sendto(flow->socket, bytes + IP, length - IP, MSG_DONTWAIT, (void *)&to, sizeof to) < 0;
    count(&w->stats.senders, real_s - due_real_s);
}

static double next_send(const rb_wire *w) { return w->sources ? w->origin + rb_sources_next(w->sources) : INFINITY; }

/* Does a bounded share of what is due. A frame meets its queue at the time the kernel saw it, so a late turn
 * changes no queue's length. */
static void turn(rb_wire *w) {
    double real_s = read_clock(CLOCK_MONOTONIC), offset_s = read_clock(CLOCK_REALTIME) - real_s;
    if (read_clock(CLOCK_MONOTONIC) - real_s < 1e-5 || !w->clock_offset_s) w->clock_offset_s = offset_s;
    double now = from_real(w, real_s);
    for (int sent = 0; sent < BATCH && next_send(w) <= now; sent++) send_next(w);
    now = from_real(w, read_clock(CLOCK_MONOTONIC));
    rb_frame frame;
    int taken = 0;
    for (; taken < 4 * BATCH && rb_socket_peek(w->sock, &frame); taken++) {
        advance(w, fmin(from_real(w, frame.clock_s - w->clock_offset_s), now));
        take(w, &frame);
        rb_socket_pop(w->sock);
    }
    advance(w, taken < 4 * BATCH ? now : w->now);
    flush(w);
}

/* Real-time priority makes departures punctual, but an overloaded wire must not take a core from the host, so
 * it gives that up while it is busy. A container may refuse it; the histograms then show what that cost. */
static void set_priority(double *real_s, double *cpu_s) {
    double now_s = read_clock(CLOCK_MONOTONIC);
    if (now_s - *real_s < 0.05) return;
    double used_s = read_clock(CLOCK_THREAD_CPUTIME_ID);
    bool light = used_s - *cpu_s < 0.6 * (now_s - *real_s);
    pthread_setschedparam(pthread_self(), light ? SCHED_FIFO : SCHED_OTHER, &(struct sched_param){light});
    prctl(PR_SET_TIMERSLACK, 1);
    *real_s = now_s, *cpu_s = used_s;
}

static void *serve(void *context) {
    rb_wire *w = context;
    double checked_real_s = 0, cpu_s = 0;
    struct pollfd ready[] = {{rb_socket_fd(w->sock), POLLIN, 0}, {w->wake, POLLIN, 0}};
    for (;;) {
        set_priority(&checked_real_s, &cpu_s);
        pthread_mutex_lock(&w->lock);
        turn(w);
        double due_real_s = to_real(w, fmin(rb_links_next(w->links), next_send(w)));
        bool closing = w->closing;
        pthread_mutex_unlock(&w->lock);
        if (closing) return NULL;
        double wait_s = fmin(due_real_s - read_clock(CLOCK_MONOTONIC), 0.999);
        if (wait_s <= 0) continue;
        eventfd_t ignored;
        if (ppoll(ready, 2, &(struct timespec){0, wait_s * 1e9}, NULL) > 0 && ready[1].revents)
            eventfd_read(w->wake, &ignored);
    }
}

/* Other threads act between these two, with the links brought up to date. */
static void enter(rb_wire *w) {
    pthread_mutex_lock(&w->lock);
    turn(w);
}

static void leave(rb_wire *w) {
    flush(w);
    pthread_mutex_unlock(&w->lock);
    eventfd_write(w->wake, 1);
}

rb_wire *rb_wire_new(rb_wire_config config) {
    rb_socket *sock = rb_socket_new(config.tap);
    if (!sock) return NULL;
    rb_wire *w = zeros(sizeof *w);
    *w = (rb_wire){.config = config, .sock = sock, .log = rb_log_new(), .collected = rb_log_new(), .collected_paths = 1};
    w->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    w->links = rb_links_new(config.channels, config.seed, (rb_hooks){w, on_arrived, on_dropped, on_level});
    w->tracker = rb_tracker_new(config.nodes, w->log);
    w->random = rb_random_new(config.seed, UINT64_MAX);
    w->channels = zeros(config.channels * sizeof *w->channels);
    w->made_real_s = read_clock(CLOCK_MONOTONIC);
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setprotocol(&kind, PTHREAD_PRIO_INHERIT);
    pthread_mutex_init(&w->lock, &kind);
    sigset_t all, before; /* signals are for Python's thread */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (w->wake < 0 || pthread_create(&w->thread, NULL, serve, w)) abort();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return w;
}

void rb_wire_free(rb_wire *w) {
    enter(w);
    w->closing = true;
    leave(w);
    pthread_join(w->thread, NULL);
    for (int channel = 0; channel < w->config.channels; channel++) {
        rb_links_set_up(w->links, channel, false, w->now);
        if (w->channels[channel].capture) fclose(w->channels[channel].capture);
    }
    rb_links_free(w->links);
    if (w->sources) rb_sources_free(w->sources);
    rb_tracker_free(w->tracker);
    rb_log_free(w->log);
    rb_log_free(w->collected);
    rb_socket_free(w->sock);
    close(w->wake);
    free(w->channels), free(w->flows), free(w->tags), free(w);
}

void rb_wire_shape(rb_wire *w, int channel, rb_shape shape) {
    enter(w);
    rb_links_shape(w->links, channel, shape, w->now);
    leave(w);
}

void rb_wire_set_up(rb_wire *w, int link, bool up) {
    enter(w);
    double settled = w->now - w->origin + PATIENCE_REAL_S / w->config.time_scale;
    for (int channel = 2 * link; channel < 2 * link + 2 && w->channels[channel].down == up; channel++) {
        w->channels[channel].down = !up;
        rb_links_set_up(w->links, channel, up, w->now);
        if (head_of(w, channel) >= 0) rb_tracker_port(w->tracker, head_of(w, channel), up, settled);
    }
    leave(w);
}

void rb_wire_counters(rb_wire *w, rb_counters *out) {
    enter(w);
    for (int channel = 0; channel < w->config.channels; channel++)
        out[channel] = rb_links_counters(w->links, channel, w->now);
    leave(w);
}

void rb_wire_stamp(rb_wire *w, const uint16_t *tags, int count) {
    enter(w);
    free(w->tags);
    w->tags = memcpy(zeros(count * sizeof *tags), tags, count * sizeof *tags);
    w->tag_count = count;
    leave(w);
}

bool rb_wire_capture(rb_wire *w, int link, const char *path) {
    struct { uint32_t magic; uint16_t version[2]; uint32_t unused[2], longest, ethernet; } head = {
        0xa1b23c4d, {2, 4}, {0}, 65535, 1};
    FILE *file = fopen(path, "wxe");
    if (!file || !fwrite(&head, sizeof head, 1, file)) return false;
    enter(w);
    w->channels[2 * link].capture = file;
    leave(w);
    return true;
}

void rb_wire_begin(rb_wire *w, double real_s, const rb_flow *flows, int count, const int32_t *sockets,
                   const uint32_t *addresses) {
    enter(w);
    w->origin = from_real(w, real_s);
    w->sources = rb_sources_new(flows, count, w->config.seed);
    w->flows = zeros(count * sizeof *w->flows);
    w->flow_count = count;
    for (int i = 0; i < count; i++)
        w->flows[i] = (flow_state){flows[i], sockets[flows[i].source], addresses[flows[i].source],
                                   addresses[flows[i].destination], 0, 0, INFINITY};
    w->stats = (rb_wire_stats){0};
    leave(w);
}

void rb_wire_give_up(rb_wire *w, int channel, double before_real_s) {
    enter(w);
    rb_tracker_expire(w->tracker, channel, from_real(w, before_real_s) - w->origin, w->now - w->origin);
    leave(w);
}

void rb_wire_finish(rb_wire *w) {
    enter(w);
    rb_tracker_finish(w->tracker, w->now - w->origin);
    leave(w);
}

rb_wire_stats rb_wire_read_stats(rb_wire *w) {
    enter(w);
    for (int channel = 0; channel < w->config.channels; channel += 2)
        if (w->channels[channel].capture && fflush(w->channels[channel].capture)) w->stats.capture_failed = true;
    rb_wire_stats stats = w->stats;
    stats.missed = rb_socket_missed(w->sock);
    stats.vanished = rb_tracker_vanished(w->tracker);
    stats.in_flight = rb_tracker_in_flight(w->tracker);
    leave(w);
    return stats;
}

rb_log *rb_wire_collect(rb_wire *w) {
    enter(w);
    double now = w->now - w->origin;
    rb_tracker_expire(w->tracker, -1, now - PATIENCE_REAL_S / w->config.time_scale, now);
    /* Extending the copy in the same order gives its paths the same numbers. */
    uint32_t parent;
    int32_t channel;
    for (; rb_log_paths(w->log, w->collected_paths, &parent, &channel, 1); w->collected_paths++)
        rb_log_extend(w->collected, parent, channel);
    rb_record records[256];
    for (size_t taken; (taken = rb_log_take(w->log, records, 256));)
        for (size_t i = 0; i < taken; i++) rb_log_add(w->collected, records[i]);
    leave(w);
    return w->collected;
}

uint32_t rb_wire_sent(rb_wire *w, int flow) {
    enter(w);
    uint32_t sent = w->flows[flow].sent;
    leave(w);
    return sent;
}
