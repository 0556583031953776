#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include "core.h"
#include "wire_tracker.h"

enum { BUCKETS = 1 << 14, IN_SWITCH = -1 };

typedef struct trail {
    struct trail *next;
    rb_record record;
    double seen;
    int channel, node;
} trail;

struct rb_tracker {
    rb_log *log;
    trail *buckets[BUCKETS];
    uint64_t in_flight, vanished;
    struct { int dead_ports; double settled; } nodes[];
};

rb_tracker *rb_tracker_new(int nodes, rb_log *log) {
    rb_tracker *tracker = calloc(1, sizeof *tracker + nodes * sizeof tracker->nodes[0]);
    if (!tracker) abort();
    tracker->log = log;
    return tracker;
}

static trail **find(rb_tracker *tracker, rb_packet_id id) {
    trail **place = &tracker->buckets[(id.flow * 2654435761u + id.seq) % BUCKETS];
    while (*place && ((*place)->record.flow != id.flow || (*place)->record.seq != id.seq))
        place = &(*place)->next;
    return place;
}

static void end(rb_tracker *tracker, trail **place, enum rb_fate fate, double now) {
    trail *packet = *place;
    packet->record.fate = fate;
    packet->record.ended = now;
    rb_log_add(tracker->log, packet->record);
    tracker->in_flight--;
    *place = packet->next;
    free(packet);
}

void rb_tracker_sent(rb_tracker *tracker, rb_packet_id id, int node, double now) {
    trail **place = find(tracker, id);
    if (*place) return;
    if (!(*place = malloc(sizeof **place))) abort();
    rb_record record = {.sent = now, .flow = id.flow, .seq = id.seq, .states = 1};
    **place = (trail){.record = record, .seen = now, .channel = IN_SWITCH, .node = node};
    tracker->in_flight++;
}

double rb_tracker_enter(rb_tracker *tracker, rb_packet_id id, int channel, uint32_t state, double now) {
    trail *packet = *find(tracker, id);
    if (!packet) return -1;
    double stay = now - packet->seen;
    packet->record.path = rb_log_extend(tracker->log, packet->record.path, channel);
    if (state < 32) packet->record.states |= 1u << state;
    packet->channel = channel;
    packet->seen = now;
    return stay;
}

void rb_tracker_leave(rb_tracker *tracker, rb_packet_id id, int node, double now) {
    trail *packet = *find(tracker, id);
    if (!packet) return;
    packet->channel = IN_SWITCH;
    packet->node = node;
    packet->seen = now;
}

double rb_tracker_end(rb_tracker *tracker, rb_packet_id id, enum rb_fate fate, double now) {
    trail **place = find(tracker, id);
    if (!*place) return -1;
    double stay = now - (*place)->seen;
    end(tracker, place, fate, now);
    return stay;
}

void rb_tracker_port(rb_tracker *tracker, int node, bool up, double settled) {
    tracker->nodes[node].dead_ports += up ? -1 : 1;
    tracker->nodes[node].settled = settled;
}

static enum rb_fate presumed_fate(rb_tracker *tracker, const trail *packet) {
    if (packet->channel != IN_SWITCH) return RB_QUEUE_FULL;
    if (tracker->nodes[packet->node].dead_ports || packet->seen < tracker->nodes[packet->node].settled)
        return RB_LINK_DOWN;
    tracker->vanished++;
    return RB_SWITCH_DROP;
}

void rb_tracker_expire(rb_tracker *tracker, int channel, double before, double now) {
    for (int bucket = 0; bucket < BUCKETS; bucket++)
        for (trail **place = &tracker->buckets[bucket]; *place;)
            if ((*place)->channel == channel && (*place)->seen < before)
                end(tracker, place, presumed_fate(tracker, *place), now);
            else
                place = &(*place)->next;
}

void rb_tracker_finish(rb_tracker *tracker, double now) {
    for (int bucket = 0; bucket < BUCKETS; bucket++)
        while (tracker->buckets[bucket]) end(tracker, &tracker->buckets[bucket], RB_IN_FLIGHT, now);
}

void rb_tracker_free(rb_tracker *tracker) {
    rb_tracker_finish(tracker, INFINITY);
    free(tracker);
}

uint64_t rb_tracker_in_flight(const rb_tracker *tracker) { return tracker->in_flight; }
uint64_t rb_tracker_vanished(const rb_tracker *tracker) { return tracker->vanished; }
