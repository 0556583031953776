/* RED, from Floyd and Jacobson: Random Early Detection Gateways for Congestion Avoidance. */
#include <math.h>

#include "discipline.h"

typedef struct {
    double mean_packets;
    int64_t spared; /* packets since the last objection, while the mean was between the thresholds */
} red_state;

static bool objects_on_entry(void *state, const rb_discipline *settings, rb_backlog queue, double now) {
    red_state *red = state;
    if (queue.idle_packets > 0)
        red->mean_packets *= pow(1 - settings->weight, queue.idle_packets);
    red->mean_packets += settings->weight * (queue.packets - red->mean_packets);
    if (red->mean_packets < settings->min_packets || red->mean_packets >= settings->max_packets) {
        red->spared = 0;
        return red->mean_packets >= settings->max_packets;
    }
    double part =
        (red->mean_packets - settings->min_packets) / (settings->max_packets - settings->min_packets);
    double chance = part * settings->probability;
    /* The chance rises with each packet spared, which spaces the objections evenly. */
    bool objects = rb_random_uniform(queue.random) * (1 - red->spared * chance) < chance;
    red->spared = objects ? 0 : red->spared + 1;
    return objects;
}

const rb_questions rb_red = {.state_bytes = sizeof(red_state), .objects_on_entry = objects_on_entry};
