/* The qdiscs that the wire runs for a script, where the kernel lacks them.
 *
 * At such a qdisc's place in an interface's tree, a filter diverts frames to the wire. The wire delays, drops
 * or reorders them, and hands each back to the same place. There the qdiscs above it pace the frame, so it
 * counts as queued until the kernel reports that it has left the interface.
 */
#pragma once
#include "../wire/socket.h"
#include "../wire/timing.h"
#include "settings.h"

typedef struct rb_qdiscs rb_qdiscs;
rb_qdiscs *rb_qdiscs_new(int count, uint64_t seed, const rb_clock *clock, rb_wire_stats *stats);
void rb_qdiscs_free(rb_qdiscs *qdiscs);
/* Makes or changes a qdisc. NULL removes it, with the frames that it holds. */
void rb_qdiscs_set(rb_qdiscs *qdiscs, int number, const rb_qdisc_settings *settings, double now);
rb_qdisc_counters rb_qdiscs_counters(const rb_qdiscs *qdiscs, int number);
void rb_qdiscs_offer(rb_qdiscs *qdiscs, int number, const rb_frame *frame, double now);
double rb_qdiscs_next(const rb_qdiscs *qdiscs); /* the time of the next event, or infinity */
void rb_qdiscs_step(rb_qdiscs *qdiscs);         /* runs the next event */
int rb_qdiscs_fd(const rb_qdiscs *qdiscs);      /* readable when the kernel has departures to report */
void rb_qdiscs_read_departures(rb_qdiscs *qdiscs, double now);
