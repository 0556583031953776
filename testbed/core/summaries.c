#include <math.h>

#include "summaries.h"
#include "support.h"

#define LEAST_S 1e-9
#define STEP log(1.01)
#define STEPS 4096

static int step_of(double delay_s) {
    if (!(delay_s > LEAST_S))
        return 0;
    double step = log(delay_s / LEAST_S) / STEP;
    return step < STEPS ? (int)step : STEPS - 1;
}

static RB_APART void widen(rb_delays *delays, int step) {
    rb_delays old = *delays;
    if (!old.counts || step < old.first)
        delays->first = step;
    if (step >= old.end)
        delays->end = step + 1;
    delays->counts = rb_allocate((delays->end - delays->first) * sizeof(double));
    if (old.counts)
        memcpy(&delays->counts[old.first - delays->first], old.counts,
               (old.end - old.first) * sizeof(double));
    free(old.counts);
}

static void find_step(rb_delays *delays, double delay_s) {
    if (!delays->counts || delay_s < delays->least_s)
        delays->least_s = delay_s;
    if (!delays->counts || delay_s > delays->most_s)
        delays->most_s = delay_s;
    int step = step_of(delay_s);
    bool same = delays->counts && step == delays->latest;
    delays->low_s = same && delays->low_s < delay_s ? delays->low_s : delay_s;
    delays->high_s = same && delays->high_s > delay_s ? delays->high_s : delay_s;
    delays->latest = step;
    if (step < delays->first || step >= delays->end)
        widen(delays, step);
}

void rb_delays_add(rb_delays *delays, double delay_s, double packets) {
    /* A flow's next delay is often within the same 1%, and then needs no logarithm. */
    if (!delays->counts || delay_s < delays->low_s || delay_s > delays->high_s)
        find_step(delays, delay_s);
    delays->counts[delays->latest - delays->first] += packets;
}

double rb_delays_quantile(const rb_delays *delays, int count, double part) {
    double least_s = INFINITY;
    double most_s = -INFINITY;
    for (const rb_delays *one = delays; one < delays + count; one++) {
        least_s = one->counts ? fmin(least_s, one->least_s) : least_s;
        most_s = one->counts ? fmax(most_s, one->most_s) : most_s;
    }
    if (least_s > most_s)
        return NAN;
    int step = step_of(least_s);
    int last = step_of(most_s);
    double counts[STEPS];
    double total = 0;
    memset(&counts[step], 0, (last + 1 - step) * sizeof(double));
    for (const rb_delays *one = delays; one < delays + count; one++) {
        for (int own = one->first; own < one->end; own++) {
            counts[own] += one->counts[own - one->first];
            total += one->counts[own - one->first];
        }
    }
    for (double rank = part * total; step < last && rank > counts[step]; step++)
        rank -= counts[step];
    return fmin(fmax(LEAST_S * exp((step + 0.5) * STEP), least_s), most_s);
}

static int by_first(const void *left, const void *right) {
    const rb_stretch *one = left;
    const rb_stretch *other = right;
    return (one->first > other->first) - (one->first < other->first);
}

static bool touch(const rb_stretch *earlier, const rb_stretch *later) {
    return later->first == earlier->last + 1;
}

static void merge_alike(rb_outages *outages) {
    rb_stretch *kept = outages->stretches;
    for (const rb_stretch *next = kept + 1; next < outages->stretches + outages->count; next++) {
        if (touch(kept, next) && kept->lost == next->lost) {
            kept->last = next->last;
            kept->last_sent = next->last_sent;
        } else {
            kept++;
            *kept = *next;
        }
    }
    outages->count = kept + 1 - outages->stretches;
}

void rb_outages_join(rb_outages *outages) {
    if (!outages->count)
        return;
    qsort(outages->stretches, outages->count, sizeof(rb_stretch), by_first);
    merge_alike(outages);
    for (size_t at = 0; at < outages->count; at++) {
        rb_stretch *stretch = &outages->stretches[at];
        if (!stretch->lost)
            continue;
        outages->any_lost = true;
        outages->longest_s = fmax(outages->longest_s, stretch->last_sent - stretch->first_sent);
        /* Between two known stretches it can grow no more. As one that was not lost, it merges with them. */
        if (at && at + 1 < outages->count && touch(stretch - 1, stretch) && touch(stretch, stretch + 1))
            stretch->lost = false;
    }
    merge_alike(outages);
}

static RB_APART void make_room(rb_outages *outages) {
    rb_outages_join(outages);
    RB_MAKE_ROOM(outages->stretches, 2 * outages->count, outages->room);
}

void rb_outages_add(rb_outages *outages, uint32_t seq, double sent, bool lost) {
    rb_stretch *latest = outages->count ? &outages->stretches[outages->count - 1] : NULL;
    if (latest && seq == latest->last + 1 && lost == latest->lost) {
        latest->last = seq;
        latest->last_sent = sent;
        return;
    }
    if (outages->count == outages->room)
        make_room(outages);
    outages->stretches[outages->count++] =
        (rb_stretch){.first = seq, .last = seq, .first_sent = sent, .last_sent = sent, .lost = lost};
}
