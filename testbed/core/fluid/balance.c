/* What a link drops relieves the links after it, which may in turn feed it. So the parts that the links send
 * are a fixed point, which is found by iteration. Without overload one round is enough. */
#include <math.h>

#include "balance.h"

#define TOLERANCE 1e-10
#define MOST_ROUNDS 1000

static void offer(const rb_fluid_config *config, rb_tree *tree, const double *rates, rb_pipe *pipes) {
    double bits = 8.0 * tree->flows[0]->size_bytes;
    for (size_t at = 0; at < tree->visit_count; at++)
        tree->visits[at].arriving = tree->visits[at].unlost = 0;
    for (size_t at = 0; at < tree->flow_count; at++) {
        rb_visit *start = &tree->visits[tree->starts[at]];
        start->arriving = start->unlost += rates[tree->flows[at] - config->flows];
    }
    for (const rb_visit *visit = tree->visits; visit < tree->visits + tree->visit_count; visit++) {
        for (uint32_t at = visit->first_branch; at < visit->end_branch; at++) {
            const rb_branch *branch = &tree->branches[at];
            rb_pipe *pipe = &pipes[branch->channel];
            double offered = visit->arriving * branch->part;
            double unlost = visit->unlost * branch->part;
            pipe->packets_per_s += offered;
            pipe->offered_bps += bits * offered;
            pipe->demand_bps += bits * unlost;
            tree->visits[branch->visit].arriving += offered * pipe->through;
            tree->visits[branch->visit].unlost += pipe->up ? unlost : 0;
        }
    }
}

static double load_of(const rb_pipe *pipe) {
    return pipe->shape.rate_bps > 0 ? pipe->offered_bps / pipe->shape.rate_bps : 0;
}

/* Moves a pipe towards sending what fits, and says whether it had to. Traffic that loops back makes it
 * overshoot, so its steps are halved whenever they change direction. */
static bool adjust(rb_pipe *pipe, const rb_pipe *opposite) {
    double load = load_of(pipe);
    if (pipe->shape.half_duplex && opposite->shape.half_duplex)
        load += load_of(opposite);
    double fits = load > 1 + TOLERANCE ? 1 / load : 1;
    double error = log(fits / pipe->sent);
    if (!pipe->up || fabs(error) <= (fits < 1 ? TOLERANCE : 0))
        return false;
    pipe->gain = error * pipe->last_error < 0 ? pipe->gain / 2 : fmin(1, 1.2 * pipe->gain);
    pipe->last_error = error;
    pipe->sent = pipe->gain == 1 || fabs(error) <= TOLERANCE ? fits : pipe->sent * exp(pipe->gain * error);
    return true;
}

void rb_find_outcomes(rb_tree *tree, const rb_pipe *pipes) {
    for (size_t index = tree->visit_count; index--;) {
        rb_visit *visit = &tree->visits[index];
        rb_outcome own = {.dropped = visit->blocked, .switch_drops = visit->blocked};
        own.delivered = visit->place == tree->flows[0]->destination;
        for (uint32_t at = visit->first_branch; at < visit->end_branch; at++) {
            const rb_branch *branch = &tree->branches[at];
            const rb_pipe *pipe = &pipes[branch->channel];
            const rb_outcome *next = &tree->visits[branch->visit].outcome;
            double part = branch->part * pipe->through;
            double delay_s = pipe->shape.delay_s;
            own.delivered += part * next->delivered;
            own.dropped += branch->part - part + part * next->dropped;
            own.switch_drops += part * next->switch_drops;
            own.hops += part * (next->hops + next->delivered);
            own.delay_s += part * (next->delay_s + delay_s * next->delivered);
            own.squares += part * (next->squares + delay_s * (2 * next->delay_s + delay_s * next->delivered));
            if (part * next->delivered > 0 && next->max_hops >= own.max_hops)
                own.max_hops = next->max_hops + 1;
        }
        visit->outcome = own;
    }
}

void rb_balance(const rb_fluid_config *config, rb_tree *trees, size_t count, const double *rates,
                const rb_pipe *before, rb_pipe *pipes) {
    for (int channel = 0; channel < config->channels; channel++) {
        double sent = before[channel].up ? before[channel].sent : 1;
        bool up = rb_links_counters(config->links, channel, 0).up;
        pipes[channel] = (rb_pipe){
            .shape = rb_links_shape_of(config->links, channel), .up = up, .sent = up * sent, .gain = 1};
    }
    for (int round = 0;; round++) {
        for (rb_pipe *pipe = pipes; pipe < pipes + config->channels; pipe++) {
            pipe->packets_per_s = pipe->offered_bps = pipe->demand_bps = 0;
            pipe->through = pipe->sent * (1 - pipe->shape.loss);
        }
        for (size_t at = 0; at < count; at++)
            offer(config, &trees[at], rates, pipes);
        bool moved = false;
        for (int channel = 0; round < MOST_ROUNDS && channel < config->channels; channel++)
            moved |= adjust(&pipes[channel], &pipes[channel ^ 1]);
        if (!moved)
            break;
    }
}
