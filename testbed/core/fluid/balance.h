/* The steady state of the fluid under one set of rates, entries and links. */
#pragma once
#include "tree.h"

typedef struct {
    rb_shape shape;
    bool up;
    double packets_per_s, offered_bps;
    double demand_bps;       /* what it would be offered if no link lost anything */
    double sent;             /* the part of what it is offered that it sends */
    double through;          /* the part that arrives, after random loss */
    double gain, last_error; /* of the search for `sent` */
} rb_pipe;

/* Fills in the pipes, one for each channel. The search starts from those `before`. `rates` are by flow, in
 * packets a second. */
void rb_balance(const rb_fluid_config *config, rb_tree *trees, size_t count, const double *rates,
                const rb_pipe *before, rb_pipe *pipes);
/* Fills in the outcome of each visit. */
void rb_find_outcomes(rb_tree *tree, const rb_pipe *pipes);
