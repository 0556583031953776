/* Forwarding by entries. The simulator and the wire's native switches both use it. */
#pragma once
#include "core.h"

/* One way out of a node. `backup` and `overflow` index the entry's array; -1 drops the packet. */
typedef struct {
    double bias;
    int32_t channel, weight, state, mark, backup, limit, overflow;
    bool notify, notify_drop;
} rb_choice;

/* The weighted choices come first, and their weights sum to `shares`. An entry of no choices drops.
 * An entry that goes by the shortest queue starts instead with its `straight` choices and then its `detours`.
 */
typedef struct {
    int32_t count, shares;
    int32_t straight, detours;
    bool per_flow, tcp_only;
    double flowlet_gap_s; /* or 0 */
    rb_choice choices[];
} rb_entry;

/* What a switch reads and writes of a packet. */
typedef struct {
    uint64_t flow; /* equal for packets that a per-flow split must keep together */
    int32_t destination, state, mark, ttl;
    bool control, tcp;
} rb_header;

/* Tells the algorithm that a packet, as it arrived, has met a choice of `channel` that notifies. */
typedef void (*rb_notify)(void *context, int in_channel, int channel, const rb_header *header);

typedef struct rb_switches rb_switches;
rb_switches *rb_switches_new(int nodes, int channels, uint64_t seed, rb_notify notify, void *context);
void rb_switches_free(rb_switches *switches);
void rb_switches_set_entry(rb_switches *switches, int node, int destination, int state,
                           const rb_entry *entry);
/* The entry for a packet's destination and state at `node`, or NULL. */
const rb_entry *rb_switches_entry(rb_switches *switches, int node, int destination, int state);
/* The choice, or the first of its backups, whose port is up. NULL if there is none. */
const rb_choice *rb_switches_first_up(const rb_switches *switches, const rb_entry *entry,
                                      const rb_choice *choice);
/* Whether an entry depends on queues and could not send a packet by `channel`, even if the queues were a
 * tenth longer or shorter than they are. A channel of -1 stands for dropping the packet. */
bool rb_switches_queues_forbid(const rb_switches *switches, const rb_entry *entry, int channel);
void rb_switches_set_level(rb_switches *switches, int channel, int packets);
void rb_switches_set_up(rb_switches *switches, int channel, bool up);
/* The channel by which a packet leaves `node`, or -1 to drop it. Updates the header for the next node. */
int rb_switches_forward(rb_switches *switches, int node, int in_channel, rb_header *header, double now);
