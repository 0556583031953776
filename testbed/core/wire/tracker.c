#include <math.h>

#include "../support.h"
#include "tracker.h"

#define BUCKETS (1 << 14)
/* A Ryu app need not lower the TTL. A packet is given up once its copies have crossed each link this often.
 */
#define MOST_ROUNDS 8

/* Where and when a packet on its way was last seen. Those of one hash bucket form a list. */
typedef struct trail {
    struct trail *next;
    rb_packet_id id;
    rb_record record;
    double seen;
    int channel;
    uint32_t state;
    /* The rest is only for plain Ethernet. */
    rb_copies copies;
    size_t crossings;
    rb_record lost; /* the last copy that a link lost, unless the fate is RB_DELIVERED */
} trail;

struct rb_tracker {
    rb_log *log;
    trail *buckets[BUCKETS];
    bool plain_ethernet, ends_loops;
    uint64_t in_flight, vanished, circling;
};

rb_tracker *rb_tracker_new(bool plain_ethernet, bool ends_loops, rb_log *log) {
    rb_tracker *tracker = rb_allocate(sizeof *tracker);
    tracker->log = log;
    tracker->plain_ethernet = plain_ethernet;
    tracker->ends_loops = plain_ethernet && ends_loops;
    return tracker;
}

/* The pointer to a packet's trail, or the NULL at the end of its bucket. */
static trail **find(rb_tracker *tracker, rb_packet_id id) {
    trail **place = &tracker->buckets[id.fingerprint % BUCKETS];
    while (*place && (*place)->id.fingerprint != id.fingerprint)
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
    free(packet->copies.at);
    free(packet);
}

/* Turns the trail to the copy that is leaving a place. */
static void follow(trail *packet, int place) {
    rb_copy *copy = rb_copies_find(&packet->copies, place);
    if (!copy)
        return;
    packet->record.path = copy->path;
    packet->seen = copy->seen;
    copy->on_link = false;
}

static void note_copy(const rb_tracker *tracker, trail *packet, int place) {
    rb_copy copy = {.place = place, .path = packet->record.path, .seen = packet->seen, .on_link = place >= 0};
    if (tracker->plain_ethernet)
        rb_copies_put(&packet->copies, copy);
}

static void lose_copy(trail *packet, enum rb_fate fate, double now) {
    packet->lost = (rb_record){.path = packet->record.path, .fate = fate, .ended = now};
    packet->seen = now;
}

void rb_tracker_sent(rb_tracker *tracker, rb_packet_id id, rb_record record, int node) {
    trail **place = find(tracker, id);
    if (*place)
        return;
    *place = rb_allocate(sizeof **place);
    **place = (trail){.id = id, .record = record, .seen = record.sent, .channel = RB_IN_SWITCH};
    note_copy(tracker, *place, RB_AT_SWITCH(node));
    tracker->in_flight++;
}

bool rb_tracker_recognise(rb_tracker *tracker, uint64_t fingerprint, rb_packet_id *id) {
    const trail *packet = *find(tracker, (rb_packet_id){.fingerprint = fingerprint});
    if (packet)
        *id = packet->id;
    return packet;
}

uint32_t rb_tracker_state(rb_tracker *tracker, rb_packet_id id) {
    return (*find(tracker, id))->state;
}

double rb_tracker_enter(rb_tracker *tracker, rb_packet_id id, int from, int channel, uint32_t state,
                        double now) {
    trail **place = find(tracker, id);
    trail *packet = *place;
    if (!packet)
        return -1;
    follow(packet, from);
    if (tracker->ends_loops && ++packet->crossings > MOST_ROUNDS * packet->copies.count) {
        tracker->circling++;
        end_trail(tracker, place, RB_SWITCH_DROP, now);
        return -1;
    }
    double stay = now - packet->seen;
    packet->record.path = rb_log_extend(tracker->log, packet->record.path, channel);
    if (state < 32)
        packet->record.states |= 1u << state;
    packet->state = state;
    packet->channel = channel;
    packet->seen = now;
    note_copy(tracker, packet, channel);
    return stay;
}

void rb_tracker_leave(rb_tracker *tracker, rb_packet_id id, int channel, int node, double now) {
    trail *packet = *find(tracker, id);
    if (!packet)
        return;
    follow(packet, channel);
    packet->channel = RB_IN_SWITCH;
    packet->seen = now;
    note_copy(tracker, packet, RB_AT_SWITCH(node));
}

double rb_tracker_end(rb_tracker *tracker, rb_packet_id id, int from, enum rb_fate fate, double now) {
    trail **place = find(tracker, id);
    if (!*place)
        return -1;
    follow(*place, from);
    double stay = now - (*place)->seen;
    if (tracker->plain_ethernet && fate != RB_DELIVERED)
        lose_copy(*place, fate, now);
    else
        end_trail(tracker, place, fate, now);
    return stay;
}

static enum rb_fate presumed_fate(rb_tracker *tracker, const trail *packet) {
    if (packet->channel != RB_IN_SWITCH)
        return RB_QUEUE_FULL;
    tracker->vanished += !tracker->plain_ethernet;
    return RB_SWITCH_DROP;
}

/* Whether the packet has ended. */
static bool expire_copies(rb_tracker *tracker, trail **place, int channel, double before, double now) {
    trail *packet = *place;
    if (channel != RB_IN_SWITCH) {
        const rb_copy *copy = rb_copies_find(&packet->copies, channel);
        if (copy && copy->on_link && copy->seen < before) {
            follow(packet, channel);
            lose_copy(packet, RB_QUEUE_FULL, now);
        }
        return false;
    }
    if (packet->seen >= before || rb_copies_on_links(&packet->copies))
        return false;
    if (packet->lost.fate == RB_DELIVERED) {
        end_trail(tracker, place, presumed_fate(tracker, packet), now);
    } else {
        packet->record.path = packet->lost.path;
        end_trail(tracker, place, packet->lost.fate, packet->lost.ended);
    }
    return true;
}

static bool expire(rb_tracker *tracker, trail **place, int channel, double before, double now) {
    bool overdue = (*place)->channel == channel && (*place)->seen < before;
    if (overdue)
        end_trail(tracker, place, presumed_fate(tracker, *place), now);
    return overdue;
}

void rb_tracker_expire(rb_tracker *tracker, int channel, double before, double now) {
    for (int bucket = 0; bucket < BUCKETS; bucket++) {
        trail **place = &tracker->buckets[bucket];
        while (*place)
            if (!(tracker->plain_ethernet ? expire_copies : expire)(tracker, place, channel, before, now))
                place = &(*place)->next;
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

void rb_tracker_count(const rb_tracker *tracker, rb_wire_stats *stats) {
    stats->in_flight = tracker->in_flight;
    stats->vanished = tracker->vanished;
    stats->circling = tracker->circling;
}
