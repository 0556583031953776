#include <unistd.h>

#include "loop.h"

/* How long a switch may take to pass a packet on. */
static const double PATIENCE_REAL_S = 2;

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
    wire->links = rb_links_new(config.channels, config.seed, rb_loop_hooks(wire));
    rb_links_scale_control(wire->links, config.control_scale);
    wire->tracker = rb_tracker_new(config.plain_ethernet, !config.routers, wire->log);
    wire->flows = rb_flows_new(&wire->config, &wire->addresses, wire->tracker, &wire->stats);
    wire->channels = rb_allocate(config.channels * sizeof *wire->channels);
    wire->clock = (rb_clock){.made_real_s = rb_read_clock(CLOCK_MONOTONIC), .time_scale = config.time_scale};
    if (config.native)
        wire->fabric = rb_fabric_new(&wire->config, &wire->addresses, &wire->clock, wire->links, wire->log,
                                     &wire->stats);
    if (config.qdiscs)
        wire->qdiscs = rb_qdiscs_new(config.qdiscs, config.seed, &wire->clock, &wire->stats);
    wire->tied_until_s = rb_allocate(config.nodes * sizeof *wire->tied_until_s);
    wire->expected = rb_switches_new(config.nodes, config.channels, config.seed, NULL, NULL);
    rb_loop_start(wire);
    return wire;
}

void rb_wire_free(rb_wire *wire) {
    rb_lock_wire(wire);
    wire->closing = true;
    rb_unlock_wire(wire);
    pthread_join(wire->thread, NULL);
    for (int channel = 0; channel < wire->config.channels; channel++) {
        rb_links_set_up(wire->links, channel, false, wire->now);
        if (wire->channels[channel].capture)
            fclose(wire->channels[channel].capture);
    }
    if (wire->fabric)
        rb_fabric_free(wire->fabric);
    if (wire->qdiscs)
        rb_qdiscs_free(wire->qdiscs);
    if (wire->stamper)
        rb_stamper_free(wire->stamper);
    rb_switches_free(wire->expected);
    free(wire->tied_until_s);
    rb_links_free(wire->links);
    rb_flows_free(wire->flows);
    rb_tracker_free(wire->tracker);
    rb_log_free(wire->log);
    rb_log_free(wire->collected);
    rb_socket_free(wire->sock);
    close(wire->wake_fd);
    free(wire->addresses.cells);
    free(wire->channels);
    free(wire);
}

void rb_wire_add_address(rb_wire *wire, const rb_address *address) {
    rb_lock_wire(wire);
    rb_map_put(&wire->addresses, address->ip, (uintptr_t)address);
    rb_unlock_wire(wire);
}

void rb_wire_shape(rb_wire *wire, int channel, rb_shape shape) {
    rb_lock_wire(wire);
    rb_links_shape(wire->links, channel, shape, wire->now);
    rb_unlock_wire(wire);
}

void rb_wire_follow(rb_wire *wire, int channel, const double *times_s, size_t count, double from_s) {
    rb_lock_wire(wire);
    rb_links_follow(wire->links, channel, times_s, count, wire->clock.origin + from_s, wire->now);
    rb_unlock_wire(wire);
}

void rb_wire_set_up(rb_wire *wire, int link, bool up) {
    rb_lock_wire(wire);
    for (int channel = 2 * link; channel < 2 * link + 2 && wire->channels[channel].down == up; channel++) {
        wire->channels[channel].down = !up;
        rb_links_set_up(wire->links, channel, up, wire->now);
        rb_switches_set_up(wire->expected, channel, up);
        if (wire->fabric)
            rb_fabric_set_up(wire->fabric, channel, up, wire->now);
    }
    rb_unlock_wire(wire);
}

void rb_wire_counters(rb_wire *wire, rb_counters *out) {
    rb_lock_wire(wire);
    for (int channel = 0; channel < wire->config.channels; channel++)
        out[channel] = rb_links_counters(wire->links, channel, wire->now);
    rb_unlock_wire(wire);
}

void rb_wire_stamp(rb_wire *wire, const uint64_t *addresses, int count) {
    rb_lock_wire(wire);
    if (wire->stamper)
        rb_stamper_free(wire->stamper);
    wire->stamper =
        count ? rb_stamper_new(&wire->config, &wire->addresses, wire->expected, addresses, count) : NULL;
    rb_unlock_wire(wire);
}

void rb_wire_set_qdisc(rb_wire *wire, int number, const rb_qdisc_settings *settings) {
    rb_lock_wire(wire);
    rb_qdiscs_set(wire->qdiscs, number, settings, wire->now);
    rb_unlock_wire(wire);
}

rb_qdisc_counters rb_wire_qdisc_counters(rb_wire *wire, int number) {
    rb_lock_wire(wire);
    rb_qdisc_counters counters = rb_qdiscs_counters(wire->qdiscs, number);
    rb_unlock_wire(wire);
    return counters;
}

bool rb_wire_capture(rb_wire *wire, int link, const char *path) {
    FILE *file = path ? rb_pcap_create(path) : NULL;
    if (path && !file)
        return false;
    rb_lock_wire(wire);
    FILE *ended = wire->channels[2 * link].capture;
    wire->channels[2 * link].capture = file;
    rb_unlock_wire(wire);
    return !ended || !fclose(ended);
}

void rb_wire_trace(rb_wire *wire, const uint8_t *token, int fd) {
    rb_lock_wire(wire);
    rb_fabric_trace(wire->fabric, token, fd);
    rb_unlock_wire(wire);
}

void rb_wire_begin(rb_wire *wire, double real_s, const rb_flow *flows, int count, const int32_t *sockets,
                   const uint32_t *addresses, bool track) {
    rb_lock_wire(wire);
    wire->clock.origin = rb_from_real(&wire->clock, real_s);
    rb_flows_begin(wire->flows, flows, count, sockets, addresses, track);
    wire->stats = (rb_wire_stats){0};
    rb_unlock_wire(wire);
}

void rb_wire_give_up(rb_wire *wire, int channel, double before_real_s) {
    rb_lock_wire(wire);
    rb_tracker_expire(wire->tracker, channel, rb_from_real(&wire->clock, before_real_s) - wire->clock.origin,
                      wire->now - wire->clock.origin);
    rb_unlock_wire(wire);
}

void rb_wire_finish(rb_wire *wire) {
    rb_lock_wire(wire);
    if (wire->fabric)
        rb_fabric_finish(wire->fabric, wire->now);
    rb_tracker_finish(wire->tracker, wire->now - wire->clock.origin);
    rb_unlock_wire(wire);
}

rb_wire_stats rb_wire_read_stats(rb_wire *wire) {
    rb_lock_wire(wire);
    for (int channel = 0; channel < wire->config.channels; channel += 2)
        if (wire->channels[channel].capture && fflush(wire->channels[channel].capture))
            wire->stats.capture_failed = true;
    rb_wire_stats stats = wire->stats;
    stats.missed = rb_socket_missed(wire->sock);
    rb_tracker_count(wire->tracker, &stats);
    if (wire->fabric)
        stats.in_flight = rb_fabric_in_flight(wire->fabric);
    rb_unlock_wire(wire);
    return stats;
}

rb_log *rb_wire_collect(rb_wire *wire) {
    rb_lock_wire(wire);
    double now = wire->now - wire->clock.origin;
    if (!wire->fabric)
        rb_tracker_expire(wire->tracker, RB_IN_SWITCH, now - PATIENCE_REAL_S / wire->config.time_scale, now);
    /* Extending the copy in the same order gives its paths the same numbers. */
    uint32_t parent;
    int32_t channel;
    for (; rb_log_paths(wire->log, wire->collected_paths, &parent, &channel, 1); wire->collected_paths++)
        rb_log_extend(wire->collected, parent, channel);
    while (rb_log_count(wire->log))
        rb_log_add(wire->collected, *rb_log_lend(wire->log, 1));
    rb_unlock_wire(wire);
    return wire->collected;
}

uint32_t rb_wire_sent(rb_wire *wire, int flow) {
    rb_lock_wire(wire);
    uint32_t sent = rb_flows_sent(wire->flows, flow);
    rb_unlock_wire(wire);
    return sent;
}
