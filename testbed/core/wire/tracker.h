/* Follows each data packet from the frames that the wire sees, and logs how it ends. */
#pragma once
#include "copies.h"
#include "wire.h"

typedef struct rb_tracker rb_tracker;
typedef struct {
    uint64_t fingerprint; /* as in rb_datagram; the tracker knows a packet by this alone */
    uint32_t flow, seq;   /* a TCP segment has no `seq` */
    uint32_t payload_bytes;
} rb_packet_id;

#define RB_IN_SWITCH (-1) /* in place of a channel, for a packet that is between two links */

/* With `plain_ethernet` the switches may copy a packet or drop it unseen, as under a Ryu app. A packet is
 * then delivered when its first copy is, and lost when no copy has been seen for a while. With `ends_loops`
 * it is also lost once it has gone round a loop many times. */
rb_tracker *rb_tracker_new(bool plain_ethernet, bool ends_loops, rb_log *log);
void rb_tracker_free(rb_tracker *tracker);
void rb_tracker_sent(rb_tracker *tracker, rb_packet_id id, rb_record record, int node);
/* Fills in `id` if a packet with this fingerprint is on its way. */
bool rb_tracker_recognise(rb_tracker *tracker, uint64_t fingerprint, rb_packet_id *id);
uint32_t rb_tracker_state(rb_tracker *tracker,
                          rb_packet_id id); /* that a recognised packet had on its last link */
/* A packet has left the place `from` (see copies.h), for a link or for its end. Both functions return the
 * time since it was last seen, or a negative number for an unknown packet. */
double rb_tracker_enter(rb_tracker *tracker, rb_packet_id id, int from, int channel, uint32_t state,
                        double now);
double rb_tracker_end(rb_tracker *tracker, rb_packet_id id, int from, enum rb_fate fate, double now);
/* A packet has left a link, for the switch `node`. */
void rb_tracker_leave(rb_tracker *tracker, rb_packet_id id, int channel, int node, double now);
/* Ends, as dropped, the packets that came to a channel (or with RB_IN_SWITCH to any switch) before a time. */
void rb_tracker_expire(rb_tracker *tracker, int channel, double before, double now);
void rb_tracker_finish(rb_tracker *tracker, double now);
void rb_tracker_count(const rb_tracker *tracker, rb_wire_stats *stats);
