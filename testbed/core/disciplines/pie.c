/* PIE, from Pan, Natarajan, Baker and White: Proportional Integral Controller Enhanced (RFC 8033). */
#include <math.h>

#include "discipline.h"

#define BURST_S 0.15
#define SMALL_QUEUE_BYTES 3028 /* two full frames */

typedef struct {
    double chance, owed; /* `owed` sums the chances since the last objection */
    double wait_s, old_wait_s;
    double updated_at, burst_spent_s;
} pie_state;

static void update(pie_state *pie, const rb_discipline *settings) {
    double step = settings->alpha * (pie->wait_s - settings->target_s) +
                  settings->beta * (pie->wait_s - pie->old_wait_s);
    /* A small chance moves in small steps: half size below 0.1, and a quarter of that for each tenth. */
    if (pie->chance < 0.1)
        step /= 2;
    else
        step = fmin(step, 0.02);
    for (double below = 0.01; pie->chance < below && below > 5e-7; below /= 10)
        step /= 4;
    /* Unlike the RFC, Linux lets the chance pass 1, and so takes longer to recover from a slow start. */
    pie->chance = fmax(pie->chance + step + (pie->wait_s > 0.25 ? 0.02 : 0), 0);
    if (!pie->wait_s && !pie->old_wait_s)
        pie->chance *= 0.98;
    bool calm = !pie->chance && fmax(pie->wait_s, pie->old_wait_s) < settings->target_s / 2;
    pie->burst_spent_s = calm ? 0 : pie->burst_spent_s + settings->interval_s;
    pie->old_wait_s = pie->wait_s;
}

/* Makes the updates that a timer would have made meanwhile. A thousand bring the chance to 0. */
static void catch_up(pie_state *pie, const rb_discipline *settings, double now) {
    pie->updated_at = fmax(pie->updated_at, now - 1000 * settings->interval_s);
    for (; pie->updated_at + settings->interval_s <= now; pie->updated_at += settings->interval_s)
        update(pie, settings);
}

static bool objects_on_entry(void *state, const rb_discipline *settings, rb_backlog queue, double now) {
    pie_state *pie = state;
    if (!queue.bytes)
        pie->wait_s = 0;
    catch_up(pie, settings, now);
    bool light = pie->wait_s < settings->target_s / 2 && pie->chance < 0.2;
    if (pie->burst_spent_s < BURST_S || light || queue.bytes < SMALL_QUEUE_BYTES)
        return false;
    /* Objections are kept from coming much closer together, or much further apart, than their mean. */
    pie->owed = pie->chance ? pie->owed + pie->chance : 0;
    bool objects = pie->owed >= 8.5 || (pie->owed >= 0.85 && rb_random_uniform(queue.random) < pie->chance);
    if (objects)
        pie->owed = 0;
    return objects;
}

static bool objects_at_head(void *state, const rb_discipline *settings, rb_backlog queue, double now) {
    pie_state *pie = state;
    catch_up(pie, settings, now);
    pie->wait_s = queue.bytes ? queue.waited_s : 0;
    return false;
}

const rb_questions rb_pie = {
    .state_bytes = sizeof(pie_state),
    .objects_on_entry = objects_on_entry,
    .objects_at_head = objects_at_head,
};
