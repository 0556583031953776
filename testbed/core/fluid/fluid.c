/* Between two changes the fluid is steady. Its balance is found only once time has passed under it, so any
 * number of changes at one instant cost one search. */
#include <math.h>

#include "balance.h"

/* A strand that is a smaller part of its flow than this is not split further, but takes the widest branch.
 * Equal-cost paths can be too many to list. */
#define FINEST_STRAND (1.0 / 64)

typedef struct {
    double packets, bytes, queue_drops, dropped_bytes, lost, lost_bytes, demand_bytes, busy_s;
} channel_sums;

struct rb_fluid {
    rb_fluid_config config;
    double now;
    double *rates;     /* by flow, in packets a second */
    int32_t *steps;    /* by flow, how many changes of its rate have passed */
    double *unbooked;  /* by flow, the part of a byte that `host_bytes` lacks */
    rb_agenda changes; /* by flow, when its rate changes next */
    const rb_flow **sorted;
    rb_tree *trees;
    size_t tree_count;
    bool *rerouted; /* by destination switch */
    bool balanced;
    rb_map seen;
    rb_pipe *pipes, *spare_pipes;
    channel_sums *sums;
    uint8_t *crossings; /* by switch, how often the strand that is being followed has come to it */
    rb_strand *strands;
    size_t strand_count, strand_room;
};

static int by_receiver_and_size(const void *left, const void *right) {
    const rb_flow *one = *(const rb_flow *const *)left;
    const rb_flow *other = *(const rb_flow *const *)right;
    if (one->destination != other->destination)
        return one->destination - other->destination;
    return one->size_bytes != other->size_bytes ? one->size_bytes - other->size_bytes : one - other;
}

static void plant_trees(rb_fluid *fluid) {
    size_t count = fluid->config.flow_count;
    const rb_flow **sorted = fluid->sorted = rb_allocate(count * sizeof *sorted);
    for (size_t at = 0; at < count; at++)
        sorted[at] = &fluid->config.flows[at];
    qsort(sorted, count, sizeof *sorted, by_receiver_and_size);
    fluid->trees = rb_allocate(count * sizeof(rb_tree));
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && sorted[end]->destination == sorted[first]->destination &&
               sorted[end]->size_bytes == sorted[first]->size_bytes)
            end++;
        fluid->trees[fluid->tree_count++] = (rb_tree){
            .counted = fluid->now,
            .flows = &sorted[first],
            .flow_count = end - first,
            .starts = rb_allocate((end - first) * sizeof(uint32_t)),
        };
    }
}

static void end_strand(rb_fluid *fluid, rb_strand strand, double part, enum rb_fate fate) {
    strand.packets *= part;
    strand.fate = fate;
    if (!(strand.packets > 0))
        return;
    rb_tally_add_strand(fluid->config.tally, &strand);
    if (fluid->config.paths) {
        RB_MAKE_ROOM(fluid->strands, fluid->strand_count, fluid->strand_room);
        fluid->strands[fluid->strand_count++] = strand;
    }
}

/* Follows a strand that has come to `visit`, and that is this `part` of its flow. */
static void follow(rb_fluid *fluid, const rb_tree *tree, const rb_visit *visit, rb_strand strand,
                   double part) {
    bool at_switch = visit->place < fluid->config.nodes;
    strand.looped |= at_switch && fluid->crossings[visit->place]++;
    if (visit->place == tree->flows[0]->destination)
        end_strand(fluid, strand, 1, RB_DELIVERED);
    if (visit->blocked)
        end_strand(fluid, strand, visit->blocked, RB_SWITCH_DROP);
    uint32_t first = visit->first_branch, end = visit->end_branch;
    bool whole = part < FINEST_STRAND && first < end;
    if (whole) {
        for (uint32_t at = first + 1; at < end; at++)
            first = tree->branches[at].part > tree->branches[first].part ? at : first;
        end = first + 1;
    }
    for (uint32_t at = first; at < end; at++) {
        const rb_branch *branch = &tree->branches[at];
        const rb_pipe *pipe = &fluid->pipes[branch->channel];
        const rb_visit *next = &tree->visits[branch->visit];
        rb_strand onward = strand;
        onward.packets *= whole ? 1 - visit->blocked : branch->part;
        onward.ended += pipe->shape.delay_s;
        onward.states |= next->state < 32 ? 1u << next->state : 0;
        if (fluid->config.paths)
            onward.path = rb_log_extend(fluid->config.paths, strand.path, branch->channel);
        if (pipe->through < 1)
            end_strand(fluid, onward, 1 - pipe->through, RB_LOST);
        onward.packets *= pipe->through;
        if (onward.packets > 0)
            follow(fluid, tree, next, onward, part * branch->part);
    }
    if (at_switch)
        fluid->crossings[visit->place]--;
}

/* Tells the tally of a tree's fluid up to now. That is put off until its fate is about to change. */
static void count_tree(rb_fluid *fluid, rb_tree *tree) {
    const rb_fluid_config *config = &fluid->config;
    double from = tree->counted;
    if (from == fluid->now)
        return;
    tree->counted = fluid->now;
    rb_find_outcomes(tree, fluid->pipes);
    for (size_t at = 0; at < tree->flow_count; at++) {
        size_t index = tree->flows[at] - config->flows;
        double packets = fluid->rates[index] * (fluid->now - from);
        if (!packets)
            continue;
        const rb_visit *start = &tree->visits[tree->starts[at]];
        rb_tally_add_fluid(config->tally, index, from, fluid->now, packets, &start->outcome);
        rb_strand strand = {.sent = from, .ended = from, .packets = packets, .flow = index};
        if (config->paths || from >= config->warmup_s)
            follow(fluid, tree, start, strand, 1);
    }
}

static void count_trees(rb_fluid *fluid) {
    for (size_t at = 0; at < fluid->tree_count; at++)
        count_tree(fluid, &fluid->trees[at]);
}

static void change_rate(rb_fluid *fluid, size_t index) {
    const rb_flow *flow = &fluid->config.flows[index];
    int step = fluid->steps[index]++;
    int count = flow->step_count ? flow->step_count : 1;
    double rate = 0, next = INFINITY;
    if (step < count) {
        rate = flow->step_count ? flow->steps[step].packets_per_s : 1 / flow->interval_s;
        next = step + 1 < count ? flow->steps[step + 1].at_s : flow->stop_s;
    }
    fluid->balanced &= rate == fluid->rates[index];
    fluid->rates[index] = rate;
    rb_agenda_set(&fluid->changes, index, next);
}

static void balance(rb_fluid *fluid) {
    const rb_fluid_config *config = &fluid->config;
    for (rb_tree *tree = fluid->trees; tree < fluid->trees + fluid->tree_count; tree++) {
        if (fluid->rerouted[rb_switch_of(config, tree->flows[0]->destination)]) {
            count_tree(fluid, tree);
            rb_tree_grow(tree, config, &fluid->seen);
        }
    }
    memset(fluid->rerouted, false, config->nodes);
    rb_pipe *before = fluid->pipes, *next = fluid->spare_pipes;
    rb_balance(config, fluid->trees, fluid->tree_count, fluid->rates, before, next);
    bool same_losses = true;
    for (int channel = 0; channel < config->channels; channel++)
        same_losses &= next[channel].through == before[channel].through;
    if (!same_losses)
        count_trees(fluid);
    fluid->pipes = next;
    fluid->spare_pipes = before;
    fluid->balanced = true;
}

static void book_host_bytes(rb_fluid *fluid, size_t index, double span_s) {
    const rb_fluid_config *config = &fluid->config;
    const rb_flow *flow = &config->flows[index];
    size_t from = rb_switch_of(config, flow->source), to = rb_switch_of(config, flow->destination);
    double through = config->has_hosts ? fluid->pipes[rb_uplink(config, flow->source)].through : 1;
    double bytes = fluid->unbooked[index] + fluid->rates[index] * span_s * through * flow->size_bytes;
    config->host_bytes[from * config->nodes + to] += (uint64_t)bytes;
    fluid->unbooked[index] = bytes - (uint64_t)bytes;
}

static void pour_pipe(const rb_pipe *pipe, channel_sums *sums, double span_s) {
    double packets = pipe->packets_per_s * span_s;
    double bytes = pipe->offered_bps / 8 * span_s;
    sums->packets += packets * pipe->sent;
    sums->bytes += bytes * pipe->sent;
    sums->queue_drops += pipe->up ? packets * (1 - pipe->sent) : 0;
    sums->dropped_bytes += bytes * (1 - pipe->sent);
    sums->lost += pipe->up ? packets * (pipe->sent - pipe->through) : packets;
    sums->lost_bytes += bytes * (pipe->sent - pipe->through);
    sums->demand_bytes += pipe->demand_bps / 8 * span_s;
    if (pipe->shape.rate_bps > 0)
        sums->busy_s += span_s * fmin(1, pipe->offered_bps * pipe->sent / pipe->shape.rate_bps);
}

static void pour(rb_fluid *fluid, double now) {
    const rb_appointment *change = &fluid->changes.tree[1];
    while (fluid->now < now) {
        if (change->time <= fluid->now)
            count_trees(fluid);
        while (change->time <= fluid->now)
            change_rate(fluid, change->slot);
        if (!fluid->balanced)
            balance(fluid);
        double until = fmin(now, change->time);
        for (int index = 0; fluid->config.host_bytes && index < fluid->config.flow_count; index++)
            book_host_bytes(fluid, index, until - fluid->now);
        for (int channel = 0; channel < fluid->config.channels; channel++)
            pour_pipe(&fluid->pipes[channel], &fluid->sums[channel], until - fluid->now);
        fluid->now = until;
    }
}

void rb_fluid_advance(rb_fluid *fluid, double now) {
    pour(fluid, now);
    count_trees(fluid);
}

void rb_fluid_foresee(rb_fluid *fluid, int destination, double now) {
    pour(fluid, now);
    fluid->balanced = false;
    if (destination < 0)
        memset(fluid->rerouted, true, fluid->config.nodes);
    else
        fluid->rerouted[destination] = true;
}

void rb_fluid_count(rb_fluid *fluid, int channel, rb_counters *counters, double now) {
    pour(fluid, now);
    const channel_sums *sums = &fluid->sums[channel];
    counters->control_bytes = counters->spared_bytes;
    counters->spared_bytes = 0;
    counters->bytes = counters->control_bytes + (uint64_t)round(sums->bytes);
    counters->packets += (uint64_t)round(sums->packets);
    counters->queue_drops += (uint64_t)round(sums->queue_drops);
    counters->dropped_bytes += (uint64_t)round(sums->dropped_bytes);
    counters->lost += (uint64_t)round(sums->lost);
    counters->lost_bytes += (uint64_t)round(sums->lost_bytes);
    counters->demand_bytes = sums->demand_bytes;
    counters->busy_s = sums->busy_s;
}

const rb_strand *rb_fluid_take_strands(rb_fluid *fluid, size_t *count) {
    *count = fluid->strand_count;
    fluid->strand_count = 0;
    return fluid->strands;
}

rb_fluid *rb_fluid_new(rb_fluid_config config, double now) {
    rb_fluid *fluid = rb_allocate(sizeof *fluid);
    *fluid = (rb_fluid){
        .config = config,
        .now = now,
        .rates = rb_allocate(config.flow_count * sizeof(double)),
        .steps = rb_allocate(config.flow_count * sizeof(int32_t)),
        .unbooked = rb_allocate(config.flow_count * sizeof(double)),
        .changes = rb_agenda_new(config.flow_count),
        .rerouted = rb_allocate(config.nodes),
        .pipes = rb_allocate(config.channels * sizeof(rb_pipe)),
        .spare_pipes = rb_allocate(config.channels * sizeof(rb_pipe)),
        .sums = rb_allocate(config.channels * sizeof(channel_sums)),
        .crossings = rb_allocate(config.nodes),
    };
    plant_trees(fluid);
    for (int index = 0; index < config.flow_count; index++)
        if (config.flows[index].start_s < config.flows[index].stop_s)
            rb_agenda_set(&fluid->changes, index, config.flows[index].start_s);
    rb_fluid_foresee(fluid, -1, now);
    return fluid;
}

void rb_fluid_free(rb_fluid *fluid) {
    for (rb_tree *tree = fluid->trees; tree < fluid->trees + fluid->tree_count; tree++) {
        free(tree->starts);
        free(tree->visits);
        free(tree->branches);
    }
    void *owned[] = {fluid->spare_pipes,  fluid->rates,  fluid->steps, fluid->unbooked,
                     fluid->changes.tree, fluid->sorted, fluid->trees, fluid->rerouted,
                     fluid->seen.cells,   fluid->pipes,  fluid->sums,  fluid->crossings,
                     fluid->strands,      fluid};
    for (size_t at = 0; at < sizeof owned / sizeof *owned; at++)
        free(owned[at]);
}
