#include <math.h>

#include "calendar.h"

typedef struct {
    rb_flow flow;
    rb_random random;
    uint64_t sent;
    double time;     /* of the next packet */
    double origin;   /* constant: the time of the first packet */
    double on_until; /* onoff: the end of this on period */
    int step;        /* that `time` lies in */
} source_state;

struct rb_sources {
    source_state *all;
    rb_calendar calendar;
};

static double exponential(source_state *source, double mean) {
    return -mean * log1p(-rb_random_uniform(&source->random));
}

/* An off period stops the flow's clock, so its mean rate is exact however short the on periods are. */
static void skip_off_periods(source_state *source) {
    while (source->time >= source->on_until && source->time < source->flow.stop_s) {
        double off = exponential(source, source->flow.off_s);
        source->time += off;
        source->on_until += off + exponential(source, source->flow.on_s);
    }
}

/* Moves a flow with steps on, until its rates have added up to `packets`. */
static RB_APART void pass_steps(source_state *source, double packets) {
    const rb_flow *flow = &source->flow;
    for (; source->step < flow->step_count; source->step++) {
        const rb_step *step = &flow->steps[source->step];
        double end = source->step + 1 < flow->step_count ? step[1].at_s : flow->stop_s;
        double in_step = (end - source->time) * step->packets_per_s;
        if (packets < in_step) {
            source->time += packets / step->packets_per_s;
            return;
        }
        packets -= in_step;
        source->time = end;
    }
    source->time = INFINITY;
}

static void schedule(rb_sources *sources, size_t index) {
    source_state *source = &sources->all[index];
    const rb_flow *flow = &source->flow;
    if (RB_RARELY(flow->step_count)) {
        double spaced = source->sent ? 1 : (source->origin - flow->start_s) / flow->interval_s;
        pass_steps(source, flow->pattern == RB_POISSON ? exponential(source, 1) : spaced);
    } else if (flow->pattern == RB_POISSON) {
        source->time += exponential(source, flow->interval_s);
    } else if (flow->pattern == RB_CONSTANT) {
        source->time = source->origin + source->sent * flow->interval_s;
    } else {
        source->time = source->sent ? source->time + flow->interval_s : source->origin;
        skip_off_periods(source);
    }
    if (source->time < flow->stop_s)
        rb_calendar_add(&sources->calendar, index, source->time);
}

rb_sources *rb_sources_new(const rb_flow *flows, int count, uint64_t seed) {
    rb_sources *sources = rb_allocate(sizeof *sources);
    sources->all = rb_allocate(count * sizeof(source_state));
    sources->calendar = rb_calendar_new(count);
    for (int index = 0; index < count; index++) {
        const rb_flow *flow = &flows[index];
        if (flow->stop_s <= flow->start_s)
            continue;
        source_state *source = &sources->all[index];
        *source = (source_state){
            .flow = *flow,
            .random = rb_random_new(seed, index),
            .time = flow->start_s,
            .on_until = flow->start_s,
        };
        source->origin = flow->start_s + rb_random_uniform(&source->random) * flow->interval_s;
        /* An on-off flow starts on with its long-run probability, so its rate is right from the first moment.
         */
        if (flow->pattern == RB_ONOFF &&
            rb_random_uniform(&source->random) * (flow->on_s + flow->off_s) < flow->on_s)
            source->on_until += exponential(source, flow->on_s);
        schedule(sources, index);
    }
    return sources;
}

void rb_sources_free(rb_sources *sources) {
    rb_calendar_free(&sources->calendar);
    free(sources->all);
    free(sources);
}

double rb_sources_next(const rb_sources *sources) {
    return sources->calendar.first.time;
}

int rb_sources_take(rb_sources *sources, uint32_t *seq) {
    size_t index = sources->calendar.first.slot;
    rb_calendar_take(&sources->calendar);
    sources->all[index].sent++;
    *seq = sources->all[index].sent;
    schedule(sources, index);
    return index;
}
