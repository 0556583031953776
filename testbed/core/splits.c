/* Sets many weighted entries in one call, for a learning environment's steps. It rounds as the Runtime of
 * controllers/runtime.py does. */
#include "sim.h"
#include "support.h"

/* Whether the weights above 0 are all equal. */
static bool is_even(const double *weights, int count) {
    double seen = 0;
    for (int at = 0; at < count; at++) {
        if (seen && weights[at] && weights[at] != seen)
            return false;
        seen = weights[at] ? weights[at] : seen;
    }
    return true;
}

/* Whole shares in proportion to the weights, by largest remainder. If all weights are 0, so are the shares.
 */
static void apportion(const double *weights, int count, int total, int *shares) {
    double sum = 0, remainders[count];
    for (int at = 0; at < count; at++)
        sum += weights[at];
    int left = sum ? total : 0;
    for (int at = 0; at < count; at++) {
        double exact = sum ? weights[at] / sum * total : 0;
        shares[at] = exact;
        remainders[at] = exact - shares[at];
        left -= shares[at];
    }
    for (; left > 0; left--) {
        int largest = 0;
        for (int at = 1; at < count; at++)
            largest = remainders[at] > remainders[largest] ? at : largest;
        shares[largest]++;
        remainders[largest] = -1;
    }
}

static void fill_entry(rb_entry *entry, const rb_option *options, const double *weights, int count, int total,
                       bool exact) {
    int shares[count];
    apportion(weights, count, total, shares);
    exact = exact && is_even(weights, count);
    entry->count = entry->shares = 0;
    for (int at = 0; at < count; at++) {
        if (!shares[at])
            continue;
        rb_choice *choice = &entry->choices[entry->count++];
        *choice = (rb_choice){
            .channel = options[at].channel,
            .state = options[at].state,
            .weight = exact ? 1 : shares[at],
            .backup = -1,
            .limit = INT32_MAX,
            .overflow = -1,
        };
        entry->shares += choice->weight;
    }
}

void rb_sim_set_splits(rb_sim *sim, const rb_option *options, const double *weights, size_t count, int total,
                       bool exact) {
    rb_entry *entry = rb_allocate(sizeof *entry + total * sizeof(rb_choice));
    for (size_t first = 0, end = 0; first < count; first = end) {
        int node = options[first].node, destination = options[first].destination;
        while (end < count && options[end].node == node && options[end].destination == destination)
            end++;
        fill_entry(entry, &options[first], &weights[first], end - first, total, exact);
        rb_sim_set_entry(sim, node, destination, 0, entry);
    }
    free(entry);
}
