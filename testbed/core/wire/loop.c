#include <math.h>
#include <net/ethernet.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "loop.h"
#include "pace.h"

static void send_outbox(rb_wire *wire) {
    if (!wire->outbox_count)
        return;
    double real_s = rb_read_clock(CLOCK_MONOTONIC);
    wire->stats.unsent += rb_socket_send(wire->sock, wire->outbox, wire->outbox_count);
    for (int index = 0; index < wire->outbox_count; index++) {
        rb_add_delay(&wire->stats.departures,
                     real_s - rb_to_real(&wire->clock, wire->leaving[index]->head.due));
        free(wire->leaving[index]);
    }
    wire->outbox_count = 0;
}

static void capture(rb_wire *wire, int channel, wire_packet *packet, double now) {
    FILE *file = wire->channels[channel & ~1].capture;
    if (!file)
        return;
    if (wire->fabric)
        rb_fabric_write_header(wire->fabric, packet, channel);
    double clock_s = rb_to_real(&wire->clock, now) + wire->clock_offset_s;
    if (!rb_pcap_write(file, packet->bytes, packet->head.frame_bytes, clock_s))
        wire->stats.capture_failed = true;
}

/* Hands a frame that has crossed its link to the kernel. */
static void release(rb_wire *wire, int channel, wire_packet *packet, double now) {
    packet->head.due = now;
    wire->leaving[wire->outbox_count] = packet;
    wire->outbox[wire->outbox_count] = (rb_frame){
        .bytes = packet->bytes,
        .length = packet->head.frame_bytes,
        .ifindex = wire->config.first_ifindex + (channel ^ 1),
        .outgoing = true,
    };
    wire->outbox_count++;
    if (wire->outbox_count == BATCH)
        send_outbox(wire);
}

/* Counts a frame that a host has sent to its switch. */
static RB_APART void count_for_host(rb_wire *wire, const wire_packet *packet, int node) {
    rb_ip_fields ip;
    const rb_address *to;
    if (rb_frame_read_ip(packet->bytes, packet->head.frame_bytes, &ip) &&
        (to = rb_find_address(&wire->addresses, ip.destination_address)))
        wire->config.host_bytes[(size_t)node * wire->config.nodes + to->node] += packet->head.frame_bytes;
}

static void on_arrived(void *context, int channel, rb_packet *head, double now) {
    rb_wire *wire = context;
    wire_packet *packet = (wire_packet *)head;
    int node = wire->config.heads[channel];
    if (RB_RARELY(head->ecn == RB_MARKED))
        rb_frame_mark(packet->bytes, head->frame_bytes);
    if (wire->config.host_bytes && node >= 0 && channel >= wire->config.link_channels)
        count_for_host(wire, packet, node);
    if (wire->fabric && node >= 0) {
        capture(wire, channel, packet, now);
        rb_fabric_switch(wire->fabric, packet, channel, node, now);
        return;
    }
    if (wire->fabric) {
        rb_fabric_write_header(wire->fabric, packet, channel);
        rb_fabric_end(wire->fabric, packet, RB_DELIVERED, now);
    } else if (packet->tracked && node >= 0) {
        rb_tracker_leave(wire->tracker, packet->id, channel, node, now - wire->clock.origin);
    } else if (packet->tracked && wire->config.first_host) {
        rb_tracker_end(wire->tracker, packet->id, channel, RB_DELIVERED, now - wire->clock.origin);
    }
    if (node >= 0 && wire->stamper)
        rb_stamper_stamp(wire->stamper, packet, channel, node, now);
    capture(wire, channel, packet, now);
    if (wire->config.tap)
        free(packet);
    else
        release(wire, channel, packet, now);
}

static void on_dropped(void *context, int channel, rb_packet *head, double now, enum rb_fate fate) {
    rb_wire *wire = context;
    wire_packet *packet = (wire_packet *)head;
    if (wire->fabric)
        rb_fabric_end(wire->fabric, packet, fate, now);
    else if (packet->tracked)
        rb_tracker_end(wire->tracker, packet->id, channel, fate, now - wire->clock.origin);
    free(packet);
}

#define TIE_PART 0.01 /* events this part of a frame's sending time apart are simultaneous */

/* On links of one rate, a packet often arrives just as another has been sent. Either order is then right, and
 * no clock is slow enough to tell them apart. */
static void note_tie(rb_wire *wire, int channel, int packets, double now) {
    channel_state *state = &wire->channels[channel];
    int node = wire->config.heads[channel ^ 1];
    bool sent = packets < state->level;
    if (sent && node >= 0)
        wire->tied_until_s[node] = fmax(wire->tied_until_s[node], now + TIE_PART * (now - state->began_s));
    if (sent || !state->level)
        state->began_s = now;
    state->level = packets;
}

static void on_level(void *context, int channel, int packets, double now) {
    rb_wire *wire = context;
    if (channel >= wire->config.link_channels || wire->config.tap)
        return;
    if (wire->fabric) {
        rb_fabric_set_level(wire->fabric, channel, packets, now);
        return;
    }
    rb_switches_set_level(wire->expected, channel, packets);
    note_tie(wire, channel, packets, now);
    int watch = wire->config.watch[channel];
    int *reported = &wire->channels[channel].reported_level;
    bool watched = watch && (packets >= watch || *reported >= watch);
    /* An empty queue is always reported, or a limit that is lowered later could meet a stale length. */
    bool emptied = !packets && *reported;
    if (!watched && !emptied)
        return;
    rb_level level = {.real_s = rb_to_real(&wire->clock, now), .channel = channel, .packets = packets};
    if (write(wire->config.level_fd, &level, sizeof level) > 0)
        *reported = packets;
}

static void advance(rb_wire *wire, double time) {
    for (; rb_links_next(wire->links) <= time; wire->steps++)
        rb_links_step(wire->links);
    for (; wire->qdiscs && rb_qdiscs_next(wire->qdiscs) <= time; wire->steps++)
        rb_qdiscs_step(wire->qdiscs);
    wire->now = fmax(wire->now, time);
}

static bool is_from_host(const rb_wire *wire, const wire_packet *packet) {
    rb_ip_fields ip;
    const rb_address *from;
    return rb_frame_read_ip(packet->bytes, packet->head.frame_bytes, &ip) &&
           (from = rb_find_address(&wire->addresses, ip.source_address)) && from->channel >= 0;
}

/* Marks a frame as a control message, as a data packet of a flow, or as neither. */
static void classify(rb_wire *wire, wire_packet *packet, int channel) {
    rb_datagram datagram;
    packet->head.control =
        wire->config.plain_ethernet && !rb_frame_ip_offset(packet->bytes, packet->head.frame_bytes);
    packet->head.ecn = rb_frame_ecn(packet->bytes, packet->head.frame_bytes);
    if (wire->config.routers && !is_from_host(wire, packet)) {
        packet->head.control = true;
        return;
    }
    if (rb_frame_read_datagram(packet->bytes, packet->head.frame_bytes, &datagram))
        packet->head.control = datagram.destination_port == wire->config.control_port;
    else if (!rb_frame_read_segment(packet->bytes, packet->head.frame_bytes, &datagram))
        return;
    packet->tracked =
        rb_flows_identify(wire->flows, datagram, rb_frame_destination(packet->bytes), channel, &packet->id);
}

/* Counts a data packet that has left a switch by `channel` if the queues, as they are now, call for another
 * way. */
static void check_way(rb_wire *wire, const wire_packet *packet, int channel, bool discarded) {
    int node = wire->config.heads[channel ^ 1];
    rb_ip_fields ip;
    if (node < 0 || wire->now < wire->tied_until_s[node] ||
        !rb_frame_read_ip(packet->bytes, packet->head.frame_bytes, &ip) || ip.ttl <= 1)
        return;
    const rb_entry *entry =
        rb_switches_entry(wire->expected, node, rb_flows_last_switch(wire->flows, packet->id.flow),
                          rb_tracker_state(wire->tracker, packet->id));
    wire->stats.misrouted +=
        entry && rb_switches_queues_forbid(wire->expected, entry, discarded ? -1 : channel);
}

static void receive_frame(rb_wire *wire, const rb_frame *frame) {
    int channel = (frame->ifindex - wire->config.first_ifindex) ^ frame->outgoing;
    if (wire->qdiscs && frame->length >= ETH_HLEN) {
        wire->stats.frames++;
        rb_qdiscs_offer(wire->qdiscs, channel, frame, wire->now);
        return;
    }
    if (channel < 0 || channel >= wire->config.channels || frame->length < ETH_HLEN)
        return;
    wire_packet *packet = malloc(sizeof *packet + frame->length);
    if (!packet)
        abort();
    *packet = (wire_packet){.head.frame_bytes = frame->length};
    memcpy(packet->bytes, frame->bytes, frame->length);
    classify(wire, packet, channel);
    wire->stats.frames += !frame->outgoing;
    if (wire->fabric) {
        if (packet->tracked)
            packet->tracked = rb_flows_note_sending(wire->flows, packet->id, &packet->record,
                                                    wire->now - wire->clock.origin);
        rb_fabric_admit(wire->fabric, packet, channel, wire->now);
        return;
    }
    uint64_t destination = rb_frame_destination(packet->bytes);
    bool down = wire->channels[channel].down;
    /* A switch drops a frame by giving it the discard address, or by sending it to a dead port. */
    bool discarded = (wire->stamper && destination == wire->config.discard_address) ||
                     (down && wire->config.heads[channel ^ 1] >= 0);
    if (packet->tracked && wire->stamper && !down)
        check_way(wire, packet, channel, discarded);
    if (packet->tracked && !frame->outgoing)
        rb_flows_observe(wire->flows, packet->id, channel, discarded,
                         wire->config.plain_ethernet ? 0 : destination & wire->config.state_mask,
                         wire->now - wire->clock.origin);
    /* A tap's links are unshaped. They count the frames that the kernel has carried, or has had to drop. */
    if (discarded || (wire->config.tap && !down) != frame->outgoing)
        free(packet);
    else
        rb_links_offer(wire->links, channel, &packet->head, wire->now);
}

static double next_send_time(const rb_wire *wire) {
    return wire->clock.origin + rb_flows_next(wire->flows);
}

/* Sends, receives and releases a bounded batch of the frames that are due. A frame meets its queue at the
 * time the kernel saw it, so running this late changes no queue's length. False if more is due. */
static bool catch_up(rb_wire *wire) {
    double real_s = rb_read_clock(CLOCK_MONOTONIC);
    double offset_s = rb_read_clock(CLOCK_REALTIME) - real_s;
    /* A pause between the two readings would spoil the offset. */
    bool read_together = rb_read_clock(CLOCK_MONOTONIC) - real_s < 1e-5;
    if (read_together || !wire->clock_offset_s)
        wire->clock_offset_s = offset_s;
    double now = rb_from_real(&wire->clock, real_s);
    int sent = 0;
    for (; sent < BATCH && next_send_time(wire) <= now; sent++)
        rb_flows_send_next(wire->flows, rb_to_real(&wire->clock, next_send_time(wire)));
    now = rb_from_real(&wire->clock, rb_read_clock(CLOCK_MONOTONIC));
    rb_frame frame;
    int taken = 0;
    for (; taken < 4 * BATCH && rb_socket_peek(wire->sock, &frame); taken++) {
        advance(wire, fmin(rb_from_real(&wire->clock, frame.clock_s - wire->clock_offset_s), now));
        receive_frame(wire, &frame);
        rb_socket_pop(wire->sock);
    }
    advance(wire, taken < 4 * BATCH ? now : wire->now);
    send_outbox(wire);
    if (wire->fabric)
        rb_fabric_exchange(wire->fabric, wire->controller_wrote, wire->now);
    else if (wire->stamper && wire->controller_wrote)
        rb_stamper_read_entries(wire->stamper);
    else if (wire->qdiscs && wire->controller_wrote)
        rb_qdiscs_read_departures(wire->qdiscs, wire->now);
    wire->steps += taken;
    return sent < BATCH && taken < 4 * BATCH;
}

/* The wire's thread. It sleeps until a frame comes, one is due, or another thread has changed something. */
static void *serve(void *context) {
    rb_wire *wire = context;
    rb_pace pace = {.native = wire->config.native};
    struct pollfd ready[] = {
        {.fd = rb_socket_fd(wire->sock), .events = POLLIN},
        {.fd = wire->wake_fd, .events = POLLIN},
        {.fd = -1}, /* the controller, or the qdiscs' reports */
    };
    for (;;) {
        pthread_mutex_lock(&wire->lock);
        wire->controller_wrote = ready[2].revents;
        bool caught_up = catch_up(wire);
        if (wire->fabric)
            ready[2] = rb_fabric_awaits(wire->fabric);
        else if (wire->stamper)
            ready[2] = rb_stamper_awaits(wire->stamper);
        else if (wire->qdiscs)
            ready[2] = (struct pollfd){.fd = rb_qdiscs_fd(wire->qdiscs), .events = POLLIN};
        double due = wire->qdiscs ? rb_qdiscs_next(wire->qdiscs) : rb_links_next(wire->links);
        double due_real_s = rb_to_real(&wire->clock, fmin(due, next_send_time(wire)));
        bool closing = wire->closing;
        uint64_t steps = wire->steps;
        pthread_mutex_unlock(&wire->lock);
        if (closing)
            return NULL;
        rb_pace_turn(&pace, steps, caught_up);
        double wait_s = fmin(due_real_s - rb_read_clock(CLOCK_MONOTONIC), 0.999);
        ready[2].revents = POLLIN; /* with no time to wait, just try to read */
        if (wait_s <= 0)
            continue;
        struct timespec timeout = {.tv_nsec = wait_s * 1e9};
        eventfd_t ignored;
        if (ppoll(ready, 3, &timeout, NULL) > 0 && ready[1].revents)
            eventfd_read(wire->wake_fd, &ignored);
    }
}

void rb_lock_wire(rb_wire *wire) {
    pthread_mutex_lock(&wire->lock);
    catch_up(wire);
}

void rb_unlock_wire(rb_wire *wire) {
    send_outbox(wire);
    pthread_mutex_unlock(&wire->lock);
    eventfd_write(wire->wake_fd, 1);
}

rb_hooks rb_loop_hooks(rb_wire *wire) {
    return (rb_hooks){.context = wire, .arrived = on_arrived, .dropped = on_dropped, .level = on_level};
}

void rb_loop_start(rb_wire *wire) {
    wire->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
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
}
