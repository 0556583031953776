/* netem's random decisions, as tc-netem(8) describes them and Linux takes them. */
#pragma once
#include "held.h"
#include "settings.h"

/* All zeros, but for `random`, is a new netem. */
typedef struct {
    rb_random random;
    uint32_t last_delay, last_loss, last_duplicate, last_corrupt, last_reorder; /* the previous draws */
    int loss_state;
    uint32_t in_order; /* frames since the last one that jumped the queue */
} rb_netem_state;

bool rb_netem_loses(rb_netem_state *state, const rb_netem *netem);
bool rb_netem_duplicates(rb_netem_state *state, const rb_netem *netem);
void rb_netem_corrupt(rb_netem_state *state, const rb_netem *netem, rb_held *frame); /* if it is to be */
bool rb_netem_reorders(rb_netem_state *state, const rb_netem *netem);
/* Puts a frame into the delay line, which is in the order of the times that they are due. */
void rb_netem_delay(rb_netem_state *state, const rb_netem *netem, rb_list *line, rb_held *frame, double now);
