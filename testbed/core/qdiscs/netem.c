#include <math.h>

#include "netem.h"

#define DRAWS 4294967296.0
#define TABLE_UNIT 8192.0 /* one standard deviation, in tc's tables of distributions */

enum {
    PASSING_IN_GAP,
    PASSING_IN_BURST,
    LOSING_IN_BURST,
    LOSING_IN_GAP,
};

static uint32_t draw(rb_netem_state *state) {
    return rb_random_uniform(&state->random) * DRAWS;
}

/* Linux correlates by mixing each draw with the last. Draws then gather around the middle, so a small chance
 * with a correlation comes true far less often than it says. */
static uint32_t draw_after(rb_netem_state *state, uint32_t *last, uint32_t correlation) {
    double weight = correlation / DRAWS;
    return *last = draw(state) * (1 - weight) + *last * weight;
}

static bool happens(rb_netem_state *state, rb_odds odds, uint32_t *last) {
    return odds.chance && odds.chance >= draw_after(state, last, odds.correlation);
}

/* The Markov chain of Salsano, Ludovici and Ordine. Its states 1 to 4 are those above, in that order. */
static bool loses_in_four_states(rb_netem_state *state, const uint32_t *transitions) {
    uint64_t p13 = transitions[0], p31 = transitions[1], p32 = transitions[2];
    uint64_t p14 = transitions[3], p23 = transitions[4], drawn = draw(state);
    int *at = &state->loss_state;
    if (*at == PASSING_IN_GAP)
        *at = drawn < p14 ? LOSING_IN_GAP : drawn < p14 + p13 ? LOSING_IN_BURST : PASSING_IN_GAP;
    else if (*at == PASSING_IN_BURST)
        *at = drawn < p23 ? LOSING_IN_BURST : PASSING_IN_BURST;
    else if (*at == LOSING_IN_BURST)
        *at = drawn < p32 ? PASSING_IN_BURST : drawn < p32 + p31 ? PASSING_IN_GAP : LOSING_IN_BURST;
    else
        *at = PASSING_IN_GAP;
    return *at >= LOSING_IN_BURST;
}

static bool loses_in_two_states(rb_netem_state *state, const uint32_t *transitions) {
    uint32_t to_bad = transitions[0], to_good = transitions[1];
    uint32_t passed_if_bad = transitions[2], lost_if_good = transitions[3];
    bool bad = state->loss_state;
    if (draw(state) < (bad ? to_good : to_bad))
        state->loss_state = !bad;
    return bad ? draw(state) > passed_if_bad : draw(state) < lost_if_good;
}

bool rb_netem_loses(rb_netem_state *state, const rb_netem *netem) {
    if (netem->loss_model == RB_FOUR_STATE_LOSS)
        return loses_in_four_states(state, netem->transitions);
    if (netem->loss_model == RB_GILBERT_ELLIOTT_LOSS)
        return loses_in_two_states(state, netem->transitions);
    return happens(state, netem->loss, &state->last_loss);
}

bool rb_netem_duplicates(rb_netem_state *state, const rb_netem *netem) {
    return happens(state, netem->duplicate, &state->last_duplicate);
}

void rb_netem_corrupt(rb_netem_state *state, const rb_netem *netem, rb_held *frame) {
    if (happens(state, netem->corrupt, &state->last_corrupt)) {
        uint32_t bit = draw(state) % (8 * frame->length);
        frame->bytes[bit / 8] ^= 1 << bit % 8;
    }
}

bool rb_netem_reorders(rb_netem_state *state, const rb_netem *netem) {
    bool may = netem->gap && state->in_order >= netem->gap - 1;
    bool does = may && happens(state, netem->reorder, &state->last_reorder);
    state->in_order = does ? 0 : state->in_order + 1;
    return does;
}

static double draw_delay_s(rb_netem_state *state, const rb_netem *netem) {
    double offset_ns = 0;
    if (netem->jitter_ns > 0) {
        uint32_t drawn = draw_after(state, &state->last_delay, netem->delay_correlation);
        offset_ns = netem->table_size
                        ? netem->table[drawn % netem->table_size] / TABLE_UNIT * netem->jitter_ns
                        : drawn % (2 * netem->jitter_ns) - netem->jitter_ns;
    }
    return fmax(0, netem->delay_ns + offset_ns) * 1e-9;
}

static double sending_s(const rb_netem *netem, uint32_t length) {
    double bytes = fmax(0, (double)length + netem->packet_overhead);
    if (netem->cell_size)
        bytes = ceil(bytes / netem->cell_size) * (netem->cell_size + netem->cell_overhead);
    return 8 * bytes / netem->rate_bps;
}

void rb_netem_delay(rb_netem_state *state, const rb_netem *netem, rb_list *line, rb_held *frame, double now) {
    frame->time = now + draw_delay_s(state, netem);
    rb_held *previous = line->tail;
    if (netem->rate_bps)
        frame->time = fmax(frame->time, previous ? previous->time : now) + sending_s(netem, frame->length);
    while (previous && previous->time > frame->time)
        previous = previous->previous;
    rb_list_insert(line, previous, frame);
}
