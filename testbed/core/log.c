#include "support.h"

/* A path is a shorter path and one more channel. */
typedef struct {
    uint32_t parent;
    int32_t channel;
} step;

struct rb_log {
    rb_record *records;
    size_t taken, added, room;
    step *paths; /* by number; path 0 is the empty one */
    size_t path_count, path_room;
    rb_map numbers;
};

rb_log *rb_log_new(void) {
    rb_log *log = rb_allocate(sizeof *log);
    RB_MAKE_ROOM(log->records, log->added, log->room);
    RB_MAKE_ROOM(log->paths, log->path_count, log->path_room);
    log->paths[log->path_count++] = (step){.parent = 0, .channel = -1};
    return log;
}

void rb_log_free(rb_log *log) {
    free(log->records);
    free(log->paths);
    free(log->numbers.cells);
    free(log);
}

static RB_APART void make_room(rb_log *log) {
    if (2 * log->taken >= log->room) {
        memmove(log->records, log->records + log->taken, rb_log_count(log) * sizeof(rb_record));
        log->added -= log->taken;
        log->taken = 0;
    } else {
        RB_MAKE_ROOM(log->records, log->added, log->room);
    }
}

void rb_log_add(rb_log *log, rb_record record) {
    if (RB_RARELY(log->added == log->room))
        make_room(log);
    log->records[log->added++] = record;
}

size_t rb_log_count(const rb_log *log) {
    return log->added - log->taken;
}

const rb_record *rb_log_lend(rb_log *log, size_t count) {
    const rb_record *oldest = log->records + log->taken;
    log->taken += count;
    if (log->taken == log->added)
        log->taken = log->added = 0;
    return oldest;
}

static uint64_t key_of(uint32_t path, int channel) {
    return (uint64_t)path << 32 | (uint32_t)channel;
}

static RB_APART uint32_t add_path(rb_log *log, uint32_t path, int channel) {
    RB_MAKE_ROOM(log->paths, log->path_count, log->path_room);
    log->paths[log->path_count] = (step){.parent = path, .channel = channel};
    rb_map_put(&log->numbers, key_of(path, channel), log->path_count);
    return log->path_count++;
}

uint32_t rb_log_extend(rb_log *log, uint32_t path, int channel) {
    uint64_t number = rb_map_get(&log->numbers, key_of(path, channel));
    return RB_USUALLY(number) ? number : add_path(log, path, channel);
}

size_t rb_log_paths(const rb_log *log, uint32_t first, uint32_t *parents, int32_t *channels, size_t most) {
    size_t count = 0;
    for (; count < most && first + count < log->path_count; count++) {
        parents[count] = log->paths[first + count].parent;
        channels[count] = log->paths[first + count].channel;
    }
    return count;
}
