/* Stamps the frames that go to Open vSwitch with the tags that its select groups hash on.
 *
 * A frame gets a random tag. Where its entry keeps flowlets it gets its flowlet's tag, since OpenFlow cannot
 * time so short a gap. The stamper reads those entries from the controller, as the messages of southbound.h,
 * and with them the entries that depend on queues, against which the wire checks the switches. */
#pragma once
#include "connection.h"
#include "packet.h"

typedef struct rb_stamper rb_stamper;

/* `config`, `addresses` and `switches`, which holds the entries, must outlive the stamper. `stamps` are
 * source addresses, one for each bucket of a group. */
rb_stamper *rb_stamper_new(const rb_wire_config *config, const rb_map *addresses, rb_switches *switches,
                           const uint64_t *stamps, int count);
void rb_stamper_free(rb_stamper *stamper);
struct pollfd rb_stamper_awaits(const rb_stamper *stamper);
void rb_stamper_read_entries(rb_stamper *stamper);
/* The packet has come by `channel` to the switch `node`. */
void rb_stamper_stamp(rb_stamper *stamper, wire_packet *packet, int channel, int node, double now);
