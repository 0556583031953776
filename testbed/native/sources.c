#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include "core.h"
#include "support.h"

typedef struct {
    rb_flow flow;
    rb_random random;
    uint64_t sent;
    double time;     /* of the next packet */
    double origin;   /* constant: the time of the first packet */
    double on_until; /* onoff: the end of this on period */
} source;

struct rb_sources {
    source *all;
    rb_agenda agenda;
};

static double exponential(source *one, double mean) { return -mean * log1p(-rb_random_uniform(&one->random)); }

/* An off period stops the flow's clock, so its mean rate is exact however short the on periods are. */
static void skip_off_periods(source *one) {
    while (one->time >= one->on_until && one->time < one->flow.stop_s) {
        double off = exponential(one, one->flow.off_s);
        one->time += off;
        one->on_until += off + exponential(one, one->flow.on_s);
    }
}

static void schedule(rb_sources *sources, size_t index) {
    source *one = &sources->all[index];
    const rb_flow *flow = &one->flow;
    if (flow->pattern == RB_POISSON) {
        one->time += exponential(one, flow->interval_s);
    } else if (flow->pattern == RB_CONSTANT) {
        one->time = one->origin + one->sent * flow->interval_s;
    } else {
        one->time = one->sent ? one->time + flow->interval_s : one->origin;
        skip_off_periods(one);
    }
    rb_agenda_set(&sources->agenda, index, one->time < flow->stop_s ? one->time : INFINITY);
}

rb_sources *rb_sources_new(const rb_flow *flows, int count, uint64_t seed) {
    rb_sources *sources = rb_resize(NULL, 0, sizeof *sources);
    sources->all = rb_resize(NULL, 0, count * sizeof(source));
    sources->agenda = rb_agenda_new(count);
    for (int index = 0; index < count; index++) {
        const rb_flow *flow = &flows[index];
        if (flow->stop_s <= flow->start_s) continue;
        source *one = &sources->all[index];
        *one = (source){*flow, rb_random_new(seed, index), .time = flow->start_s, .on_until = flow->start_s};
        one->origin = flow->start_s + rb_random_uniform(&one->random) * flow->interval_s;
        /* Starting on as often as the flow is on leaves no transient. */
        if (flow->pattern == RB_ONOFF && rb_random_uniform(&one->random) * (flow->on_s + flow->off_s) < flow->on_s)
            one->on_until += exponential(one, flow->on_s);
        schedule(sources, index);
    }
    return sources;
}

void rb_sources_free(rb_sources *sources) {
    free(sources->agenda.tree);
    free(sources->all);
    free(sources);
}

double rb_sources_next(const rb_sources *sources) { return sources->agenda.tree[1].time; }

int rb_sources_take(rb_sources *sources, uint32_t *seq) {
    size_t index = sources->agenda.tree[1].slot;
    *seq = ++sources->all[index].sent;
    schedule(sources, index);
    return index;
}
