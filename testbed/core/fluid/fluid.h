/* The flow engine's traffic: each flow is a fluid that follows the simulator's entries over its links.
 *
 * A fluid has no headers and takes no time to spread. A link that is offered more than its rate carries the
 * same part of every flow, and drops the rest. Amounts are counted in packets, which need not be whole.
 */
#pragma once
#include "../switches.h"
#include "../tally.h"

/* What it points to must outlive the fluid. The fields that rb_sim_config has too mean the same. */
typedef struct {
    int32_t nodes, channels, link_channels, first_host, ttl, flow_count;
    const int32_t *heads;
    const rb_flow *flows;
    const rb_links *links;
    rb_switches *switches;
    uint64_t *host_bytes;
    rb_tally *tally;
    rb_log *paths; /* numbers the paths of the strands, or is NULL if no strands are to be kept */
    double warmup_s;
    bool has_hosts;
} rb_fluid_config;

typedef struct rb_fluid rb_fluid;
rb_fluid *rb_fluid_new(rb_fluid_config config, double now);
void rb_fluid_free(rb_fluid *fluid);
/* Brings the tally up to `now`. Call it at the end of the warm-up, of each bin and of each phase. */
void rb_fluid_advance(rb_fluid *fluid, double now);
/* Call it just before a change to the entries for `destination`, or with -1 before any change to a link. */
void rb_fluid_foresee(rb_fluid *fluid, int destination, double now);
/* Adds the fluid to a channel's counters, which hold its control messages. */
void rb_fluid_count(rb_fluid *fluid, int channel, rb_counters *counters, double now);
/* The strands since the last call. They are valid until the fluid advances. */
const rb_strand *rb_fluid_take_strands(rb_fluid *fluid, size_t *count);
