/* The random number that each flow holds at each node, until it pauses there. */
#pragma once
#include "core.h"

typedef struct {
    uint64_t flow;
    double until; /* the end of the gap after its last packet; 0 in an empty cell */
    double draw;
    int32_t node;
} rb_flowlet;

/* All zeros is an empty one, and `free(cells)` ends it. */
typedef struct {
    rb_flowlet *cells;
    size_t size, used;
} rb_flowlets;

/* The number, from 0 up to 1, for a packet of `flow`. It is drawn anew after a pause of over `gap_s`. */
double rb_flowlets_draw(rb_flowlets *flowlets, int node, uint64_t flow, double gap_s, rb_random *random,
                        double now);
