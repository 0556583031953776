/* Native switches: the wire itself forwards each frame, from its first host's link to its last.
 * Times are on the links' clock. The caller holds the wire's lock. */
#pragma once
#include "connection.h"
#include "packet.h"

typedef struct rb_fabric rb_fabric;

/* The arguments must outlive the result. */
rb_fabric *rb_fabric_new(const rb_wire_config *config, const rb_map *addresses, const rb_clock *clock,
                         rb_links *links, rb_log *log, rb_wire_stats *stats);
void rb_fabric_free(rb_fabric *fabric);
/* These two take the packet: as it leaves a host, and as it reaches the switch `node`. */
void rb_fabric_admit(rb_fabric *fabric, wire_packet *packet, int channel, double now);
void rb_fabric_switch(rb_fabric *fabric, wire_packet *packet, int channel, int node, double now);
/* Logs a packet's end, if it is tracked. */
void rb_fabric_end(rb_fabric *fabric, wire_packet *packet, enum rb_fate fate, double now);
/* Makes a frame read as it would on that channel between Open vSwitch's switches. */
void rb_fabric_write_header(const rb_fabric *fabric, wire_packet *packet, int channel);
void rb_fabric_set_level(rb_fabric *fabric, int channel, int packets, double now);
void rb_fabric_set_up(rb_fabric *fabric, int channel, bool up, double now);

/* With `read`, does what the controller has asked. Then sends it the news. */
void rb_fabric_exchange(rb_fabric *fabric, bool read, double now);
struct pollfd rb_fabric_awaits(const rb_fabric *fabric);

void rb_fabric_trace(rb_fabric *fabric, const uint8_t *token, int fd); /* see rb_wire_trace */
void rb_fabric_finish(rb_fabric *fabric, double now);                  /* logs the packets on their way */
uint64_t rb_fabric_in_flight(const rb_fabric *fabric);
