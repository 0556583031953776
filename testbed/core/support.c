#include <math.h>
#include <stdio.h>

#include "support.h"

RB_APART void *rb_resize(void *block, size_t old_bytes, size_t new_bytes) {
    char *resized = realloc(block, new_bytes ? new_bytes : 1);
    if (!resized) {
        fputs("routebed: out of memory; give the links' queues a limit, or offer less traffic\n", stderr);
        _Exit(1);
    }
    if (new_bytes > old_bytes)
        memset(resized + old_bytes, 0, new_bytes - old_bytes);
    return resized;
}

void *rb_allocate(size_t bytes) {
    return rb_resize(NULL, 0, bytes);
}

RB_APART void *rb_grow(void *items, size_t *room, size_t item_bytes) {
    size_t old_bytes = *room * item_bytes;
    *room = 2 * *room + 8;
    return rb_resize(items, old_bytes, *room * item_bytes);
}

/* The generator is SplitMix64, by Steele, Lea and Flood. */
#define GOLDEN 0x9e3779b97f4a7c15u

static uint64_t mix(uint64_t bits) {
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebu;
    return bits ^ bits >> 31;
}

rb_random rb_random_new(uint64_t seed, uint64_t stream) {
    return (rb_random){.state = mix(mix(seed + GOLDEN) + stream * GOLDEN)};
}

double rb_random_uniform(rb_random *random) {
    random->state += GOLDEN;
    return (mix(random->state) >> 11) * 0x1p-53;
}

rb_agenda rb_agenda_new(size_t slots) {
    size_t leaves = 1;
    while (leaves < slots)
        leaves *= 2;
    rb_appointment *tree = rb_allocate(2 * leaves * sizeof *tree);
    for (size_t slot = 0; slot < leaves; slot++)
        tree[leaves + slot] = (rb_appointment){.time = INFINITY, .slot = slot};
    for (size_t at = leaves - 1; at; at--)
        tree[at] = tree[2 * at];
    return (rb_agenda){.tree = tree, .leaves = leaves};
}

/* Walks from the slot up to the root, keeping the earlier of each pair of siblings. It picks with bit
 * operations, because a branch here would be mispredicted half the time. */
void rb_agenda_set(rb_agenda *agenda, size_t slot, double time) {
    rb_appointment *tree = agenda->tree;
    size_t at = agenda->leaves + slot;
    for (; at > 1; at /= 2) {
        tree[at] = (rb_appointment){.time = time, .slot = slot};
        rb_appointment rival = tree[at ^ 1];
        /* An odd position is the right sibling, which has the higher slots and so loses a tie. */
        size_t beaten = (rival.time < time) | ((rival.time <= time) & at);
        slot ^= (slot ^ rival.slot) & -beaten;
        time = rival.time < time ? rival.time : time;
    }
    tree[1] = (rb_appointment){.time = time, .slot = slot};
}

/* The cell that holds `key`, or the empty one where it belongs. */
static rb_cell *find_cell(const rb_map *map, uint64_t key) {
    size_t mask = map->size - 1;
    /* Each half has a multiplier that spreads consecutive numbers evenly, so that few keys share a cell. */
    uint32_t hash = (uint32_t)(key >> 32) * 0x9e3779b9u + (uint32_t)key * 0x6a09e667u;
    size_t at = (uint64_t)hash * map->size >> 32;
    while (map->cells[at].value && map->cells[at].key != key)
        at = (at + 1) & mask;
    return &map->cells[at];
}

uint64_t rb_map_get(const rb_map *map, uint64_t key) {
    return map->size ? find_cell(map, key)->value : 0;
}

RB_APART void rb_map_put(rb_map *map, uint64_t key, uint64_t value) {
    if (2 * map->used >= map->size) {
        rb_map old = *map;
        map->size = old.size ? 2 * old.size : 8;
        map->cells = rb_allocate(map->size * sizeof(rb_cell));
        for (size_t at = 0; at < old.size; at++)
            if (old.cells[at].value)
                *find_cell(map, old.cells[at].key) = old.cells[at];
        free(old.cells);
    }
    rb_cell *cell = find_cell(map, key);
    map->used += !cell->value;
    *cell = (rb_cell){.key = key, .value = value};
}

void rb_map_clear(rb_map *map) {
    if (map->used)
        memset(map->cells, 0, map->size * sizeof(rb_cell));
    map->used = 0;
}
