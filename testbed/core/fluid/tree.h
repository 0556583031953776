/* The ways that the entries give to the flows for one receiver.
 *
 * Fluid that comes to a place in one state after the same number of links goes on alike, so it shares one
 * visit. Counting the links makes the visits an acyclic graph, even where the entries loop until the TTL
 * ends.
 */
#pragma once
#include "../support.h"
#include "fluid.h"

/* `place` is a switch, or a host as flows number them. */
typedef struct {
    int32_t place, state, hops;
    uint32_t first_branch, end_branch;
    double blocked;          /* the part that the switch drops */
    double arriving, unlost; /* packets a second, and those that would come if no link lost any */
    rb_outcome outcome;
} rb_visit;

typedef struct {
    int32_t channel;
    uint32_t visit; /* the one that it leads to, which comes later in the tree */
    double part;
} rb_branch;

/* The flows have one receiver and one size of packet. */
typedef struct {
    const rb_flow *const *flows;
    size_t flow_count;
    double counted;   /* the time up to which the tally has its fluid */
    uint32_t *starts; /* each flow's first visit */
    rb_visit *visits;
    size_t visit_count, visit_room;
    rb_branch *branches;
    size_t branch_count, branch_room;
} rb_tree;

/* The channel from a host to its switch. */
int rb_uplink(const rb_fluid_config *config, int host);
/* The switch of a flow's sender or receiver. */
int rb_switch_of(const rb_fluid_config *config, int host);
/* Finds the visits and branches anew. `seen` is room to work in. */
void rb_tree_grow(rb_tree *tree, const rb_fluid_config *config, rb_map *seen);
