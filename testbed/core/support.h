/* Small containers for the C files of this folder. */
#pragma once
#include <stdlib.h>
#include <string.h>

#include "core.h"

/* Hints for the code that every packet runs. A rare function is kept apart, so that its callers stay small.
 */
#define RB_USUALLY(condition) __builtin_expect(!!(condition), 1)
#define RB_RARELY(condition) __builtin_expect(!!(condition), 0)
#define RB_APART __attribute__((noinline))
#define RB_INLINE inline __attribute__((always_inline))
#define RB_INLINE_CALLS __attribute__((flatten))

/* As calloc and realloc, but the new bytes are always zero, and the process ends if memory runs out. */
void *rb_allocate(size_t bytes);
void *rb_resize(void *block, size_t old_bytes, size_t new_bytes);

/* Doubles an array that is full, so that it has room for the item at `count`. */
#define RB_MAKE_ROOM(items, count, room)                                                                     \
    ((count) < (room) ? (items) : ((items) = rb_grow(items, &(room), sizeof *(items))))
void *rb_grow(void *items, size_t *room, size_t item_bytes);

/* An agenda finds the earliest of a fixed set of slots, each with a time that starts at infinity. Of equal
 * times, the lowest slot is first. */
typedef struct {
    double time;
    size_t slot;
} rb_appointment;
typedef struct {
    rb_appointment *tree; /* each entry is the earlier of its two children, so tree[1] is the earliest */
    size_t leaves;
} rb_agenda;
rb_agenda rb_agenda_new(size_t slots);
void rb_agenda_set(rb_agenda *agenda, size_t slot, double time);

/* A hash table that never shrinks. All zeros is an empty one. A missing key has the value 0. */
typedef struct {
    uint64_t key, value;
} rb_cell;
typedef struct {
    rb_cell *cells;
    size_t size, used;
} rb_map;
uint64_t rb_map_get(const rb_map *map, uint64_t key);
void rb_map_put(rb_map *map, uint64_t key, uint64_t value); /* the value is not 0 */
void rb_map_clear(rb_map *map);
