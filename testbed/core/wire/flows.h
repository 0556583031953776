/* The flows of a run: sends the built-in ones, knows their packets, and tells the tracker where each is seen.
 * Times are the experiment's seconds unless a name says `real`. The caller holds the wire's lock. */
#pragma once
#include "packet.h"

typedef struct rb_flows rb_flows;

/* The arguments must outlive the result, which has no flow until rb_flows_begin. */
rb_flows *rb_flows_new(const rb_wire_config *config, const rb_map *addresses, rb_tracker *tracker,
                       rb_wire_stats *stats);
void rb_flows_free(rb_flows *flows);
void rb_flows_begin(rb_flows *flows, const rb_flow *specs, int count, const int32_t *sockets,
                    const uint32_t *addresses, bool track);
double rb_flows_next(const rb_flows *flows); /* when the next packet is due, or INFINITY */
void rb_flows_send_next(rb_flows *flows, double due_real_s);
uint32_t rb_flows_sent(const rb_flows *flows, int flow);
int rb_flows_last_switch(const rb_flows *flows, int flow); /* that of the flow's receiver */
/* Whether a frame for the Ethernet address `mac` is a tracked flow's packet, and if so which. A copy that is
 * sent to a host who would discard it is none. */
bool rb_flows_identify(rb_flows *flows, rb_datagram datagram, uint64_t mac, int channel, rb_packet_id *id);
/* A packet has left its host. Begins its record, or returns false if it is not to be followed. */
bool rb_flows_note_sending(rb_flows *flows, rb_packet_id id, rb_record *record, double now);
/* A packet in `state` has left its host or a switch by `channel`. If `discarded`, the switch has dropped it.
 */
void rb_flows_observe(rb_flows *flows, rb_packet_id id, int channel, bool discarded, uint32_t state,
                      double now);
