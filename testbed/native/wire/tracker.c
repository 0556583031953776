#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include "../core.h"
#include "../support.h"
#include "tracker.h"

#define BUCKETS (1 << 14)

/* Where and when a packet on its way was last seen. Those of one hash bucket form a list. */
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
    struct {
        int dead_ports;
        double settled;
    } nodes[];
};

rb_tracker *rb_tracker_new(int nodes, rb_log *log) {
    rb_tracker *tracker = rb_allocate(sizeof *tracker + nodes * sizeof tracker->nodes[0]);
    tracker->log = log;
    return tracker;
}

/* The pointer to a packet's trail, or the NULL at the end of its bucket. */
static trail **find(rb_tracker *tracker, rb_packet_id id) {
    trail **place = &tracker->buckets[(id.flow * 2654435761u + id.seq) % BUCKETS];
    while (*place && ((*place)->record.flow != id.flow || (*place)->record.seq != id.seq))
        place = &(*place)->next;
    return place;
}

static void end_trail(rb_tracker *tracker, trail **place, enum rb_fate fate, double now) {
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
    if (*place)
        return;
    *place = rb_allocate(sizeof **place);
    rb_record record = {.sent = now, .flow = id.flow, .seq = id.seq, .states = 1};
    **place = (trail){.record = record, .seen = now, .channel = RB_IN_SWITCH, .node = node};
    tracker->in_flight++;
}

double rb_tracker_enter(rb_tracker *tracker, rb_packet_id id, int channel, uint32_t state, double now) {
    trail *packet = *find(tracker, id);
    if (!packet)
        return -1;
    double stay = now - packet->seen;
    packet->record.path = rb_log_extend(tracker->log, packet->record.path, channel);
    if (state < 32)
        packet->record.states |= 1u << state;
    packet->channel = channel;
    packet->seen = now;
    return stay;
}

void rb_tracker_leave(rb_tracker *tracker, rb_packet_id id, int node, double now) {
    trail *packet = *find(tracker, id);
    if (!packet)
        return;
    packet->channel = RB_IN_SWITCH;
    packet->node = node;
    packet->seen = now;
}

double rb_tracker_end(rb_tracker *tracker, rb_packet_id id, enum rb_fate fate, double now) {
    trail **place = find(tracker, id);
    if (!*place)
        return -1;
    double stay = now - (*place)->seen;
    end_trail(tracker, place, fate, now);
    return stay;
}

void rb_tracker_port(rb_tracker *tracker, int node, bool up, double settled) {
    tracker->nodes[node].dead_ports += up ? -1 : 1;
    tracker->nodes[node].settled = settled;
}

static enum rb_fate presumed_fate(rb_tracker *tracker, const trail *packet) {
    if (packet->channel != RB_IN_SWITCH)
        return RB_QUEUE_FULL;
    if (tracker->nodes[packet->node].dead_ports || packet->seen < tracker->nodes[packet->node].settled)
        return RB_LINK_DOWN;
    tracker->vanished++;
    return RB_SWITCH_DROP;
}

void rb_tracker_expire(rb_tracker *tracker, int channel, double before, double now) {
    for (int bucket = 0; bucket < BUCKETS; bucket++) {
        trail **place = &tracker->buckets[bucket];
        while (*place) {
            if ((*place)->channel == channel && (*place)->seen < before)
                end_trail(tracker, place, presumed_fate(tracker, *place), now);
            else
                place = &(*place)->next;
        }
    }
}

void rb_tracker_finish(rb_tracker *tracker, double now) {
    for (int bucket = 0; bucket < BUCKETS; bucket++)
        while (tracker->buckets[bucket])
            end_trail(tracker, &tracker->buckets[bucket], RB_IN_FLIGHT, now);
}

void rb_tracker_free(rb_tracker *tracker) {
    rb_tracker_finish(tracker, INFINITY);
    free(tracker);
}

uint64_t rb_tracker_in_flight(const rb_tracker *tracker) {
    return tracker->in_flight;
}

uint64_t rb_tracker_vanished(const rb_tracker *tracker) {
    return tracker->vanished;
}
