#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "core.h"
#include "support.h"
#include "switches.h"

#define SPLIT_STREAM (2ull << 32)
#define HASH_STREAMS (3ull << 32)

struct rb_switches {
    int nodes;
    uint64_t seed;
    rb_random random;
    rb_map *entries; /* for each node, from destination and state to an entry's address */
    int32_t *levels; /* for each channel, its queue's length */
    bool *down;
    rb_notify notify;
    void *context;
};

static uint64_t entry_key(int destination, int state) {
    return (uint64_t)destination << 32 | state;
}

static rb_entry *find_entry(const rb_switches *switches, int node, int destination, int state) {
    return (rb_entry *)(uintptr_t)rb_map_get(&switches->entries[node], entry_key(destination, state));
}

/* Draws one of the entry's choices, then follows its backups and overflows. NULL drops the packet. */
static const rb_choice *choose(rb_switches *switches, int node, int in_channel, const rb_header *header) {
    const rb_entry *found = find_entry(switches, node, header->destination, header->state);
    if (!found || !found->count)
        return NULL;
    const rb_choice *choice = found->choices;
    if (choice->weight < found->shares) {
        rb_random hash;
        rb_random *random = &switches->random;
        if (found->per_flow) {
            hash = rb_random_new(rb_random_new(switches->seed, HASH_STREAMS + node).state, header->flow);
            random = &hash;
        }
        for (int draw = rb_random_uniform(random) * found->shares; draw >= choice->weight; choice++)
            draw -= choice->weight;
    }
    for (;;) {
        int instead;
        if (switches->down[choice->channel])
            instead = choice->backup;
        else if (switches->levels[choice->channel] >= choice->limit)
            instead = choice->overflow;
        else
            return choice;
        if (instead < 0) {
            if (choice->notify_drop && !switches->down[choice->channel])
                switches->notify(switches->context, in_channel, choice->channel, header);
            return NULL;
        }
        choice = &found->choices[instead];
    }
}

int rb_switches_forward(rb_switches *switches, int node, int in_channel, rb_header *header) {
    const rb_choice *choice = header->ttl > 1 ? choose(switches, node, in_channel, header) : NULL;
    if (!choice)
        return -1;
    if (choice->notify)
        switches->notify(switches->context, in_channel, choice->channel, header);
    header->ttl--;
    header->state = choice->state;
    header->mark = choice->mark;
    return choice->channel;
}

rb_switches *rb_switches_new(int nodes, int channels, uint64_t seed, rb_notify notify, void *context) {
    rb_switches *switches = rb_allocate(sizeof *switches);
    *switches = (rb_switches){
        .nodes = nodes,
        .seed = seed,
        .random = rb_random_new(seed, SPLIT_STREAM),
        .entries = rb_allocate(nodes * sizeof(rb_map)),
        .levels = rb_allocate(channels * sizeof(int32_t)),
        .down = rb_allocate(channels * sizeof(bool)),
        .notify = notify,
        .context = context,
    };
    return switches;
}

void rb_switches_free(rb_switches *switches) {
    for (rb_map *map = switches->entries; map < switches->entries + switches->nodes; map++) {
        for (size_t at = 0; at < map->size; at++)
            free((rb_entry *)(uintptr_t)map->cells[at].value);
        free(map->cells);
    }
    free(switches->entries);
    free(switches->levels);
    free(switches->down);
    free(switches);
}

void rb_switches_set_entry(rb_switches *switches, int node, int destination, int state,
                           const rb_entry *entry) {
    size_t bytes = sizeof *entry + entry->count * sizeof(rb_choice);
    rb_entry *kept = rb_resize(find_entry(switches, node, destination, state), bytes, bytes);
    memcpy(kept, entry, bytes);
    rb_map_put(&switches->entries[node], entry_key(destination, state), (uintptr_t)kept);
}

void rb_switches_set_level(rb_switches *switches, int channel, int packets) {
    switches->levels[channel] = packets;
}

void rb_switches_set_up(rb_switches *switches, int channel, bool up) {
    switches->down[channel] = !up;
}
