#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "core.h"
#include "sim.h"
#include "support.h"

#define SPLIT_STREAM (2ull << 32)
#define HASH_STREAMS (3ull << 32)
#define BATCH_STEPS (1 << 20)
#define BATCH_RECORDS (1 << 14)
#define MANY_PATHS (1 << 18)

typedef struct packet {
    rb_packet head;
    struct packet *older, *newer; /* the list of all packets */
    rb_record record;
    int32_t source, destination, state, mark, ttl;
    char payload[];
} packet;

typedef struct {
    int count, shares;
    bool per_flow;
    rb_choice choices[];
} entry;

typedef struct {
    enum rb_stop kind;
    rb_event event;
    packet *message;
} notice;

struct rb_sim {
    rb_sim_config config;
    double now;
    rb_links *links;
    rb_sources *sources;
    rb_log *log;
    rb_random random;
    rb_map *entries; /* for each node, from destination and state to an entry's address */
    int32_t *levels; /* for each channel, its queue's length */
    bool *down;
    packet *newest, *lent; /* Python is reading the lent one's payload */
    size_t data_packets, steps;
    notice *notices; /* all are of the present instant */
    size_t told, noticed, room;
    double instant;
    uint64_t messages_in_instant;
    bool muted;
};

static packet *create(rb_sim *sim, int source, int destination, int size_bytes, bool control) {
    packet *one = rb_resize(NULL, 0, sizeof *one + (control ? size_bytes : 0));
    one->head.frame_bytes = size_bytes + sim->config.header_bytes;
    one->head.control = control;
    one->source = source;
    one->destination = destination;
    one->ttl = sim->config.ttl;
    if ((one->older = sim->newest)) one->older->newer = one;
    sim->newest = one;
    sim->data_packets += !control;
    return one;
}

static void finish(rb_sim *sim, packet *one, enum rb_fate fate) {
    if (!one->head.control) {
        one->record.ended = sim->now;
        one->record.fate = fate;
        rb_log_add(sim->log, one->record);
        sim->data_packets--;
    }
    if (one->older) one->older->newer = one->newer;
    if (one->newer) one->newer->older = one->older;
    else sim->newest = one->older;
    free(one);
}

static void notify(rb_sim *sim, notice news) {
    if (sim->muted) return;
    if (sim->noticed == sim->room) {
        size_t bytes = sim->room * sizeof news;
        sim->room = 2 * sim->room + 16;
        sim->notices = rb_resize(sim->notices, bytes, sim->room * sizeof news);
    }
    news.event.now = sim->now;
    sim->notices[sim->noticed++] = news;
}

static uint64_t entry_key(int destination, int state) { return (uint64_t)destination << 32 | state; }

static entry *find_entry(const rb_sim *sim, int node, int destination, int state) {
    return (entry *)(uintptr_t)rb_map_get(&sim->entries[node], entry_key(destination, state));
}

static const rb_choice *choose(rb_sim *sim, int node, const packet *one) {
    const entry *found = find_entry(sim, node, one->destination, one->state);
    if (!found || !found->count) return NULL;
    const rb_choice *choice = found->choices;
    if (choice->weight < found->shares) {
        rb_random hash, *random = &sim->random;
        if (found->per_flow) {
            uint64_t flow = one->head.control ? ~entry_key(one->destination, one->source) : one->record.flow;
            hash = rb_random_new(rb_random_new(sim->config.seed, HASH_STREAMS + node).state, flow);
            random = &hash;
        }
        for (int draw = rb_random_uniform(random) * found->shares; draw >= choice->weight; choice++)
            draw -= choice->weight;
    }
    for (;;) {
        int instead;
        if (sim->down[choice->channel]) instead = choice->backup;
        else if (sim->levels[choice->channel] >= choice->limit) instead = choice->overflow;
        else return choice;
        if (instead < 0) return NULL;
        choice = &found->choices[instead];
    }
}

static void forward(rb_sim *sim, int node, int in_channel, packet *one) {
    const rb_choice *choice = --one->ttl ? choose(sim, node, one) : NULL;
    if (!choice) {
        finish(sim, one, RB_SWITCH_DROP);
        return;
    }
    if (choice->notify) {
        rb_event event = {.channel = choice->channel, .value = one->destination, .state = one->state,
                          .mark = one->mark, .in_channel = in_channel, .control = one->head.control};
        notify(sim, (notice){RB_PACKET, event, NULL});
    }
    one->state = choice->state;
    one->mark = choice->mark;
    if (!one->head.control) {
        if (one->state < 32) one->record.states |= 1u << one->state;
        one->record.path = rb_log_extend(sim->log, one->record.path, choice->channel);
    }
    rb_links_offer(sim->links, choice->channel, &one->head, sim->now);
}

static void reach(rb_sim *sim, int node, int in_channel, packet *one) {
    if (node != one->destination) {
        forward(sim, node, in_channel, one);
    } else if (one->head.control && !sim->muted) {
        rb_event event = {.channel = in_channel, .value = one->source, .payload = one->payload,
                          .payload_bytes = one->head.frame_bytes - sim->config.header_bytes};
        notify(sim, (notice){RB_MESSAGE, event, one});
    } else {
        finish(sim, one, RB_DELIVERED);
    }
}

static void on_arrived(void *context, int channel, rb_packet *head, double now) {
    rb_sim *sim = context;
    reach(sim, sim->config.heads[channel], channel, (packet *)head);
}

static void on_dropped(void *context, int channel, rb_packet *head, double now, enum rb_fate fate) {
    finish(context, (packet *)head, fate);
}

static void on_level(void *context, int channel, int packets, double now) {
    rb_sim *sim = context;
    sim->levels[channel] = packets;
    if (sim->config.watch_queues) notify(sim, (notice){RB_QUEUE, {.channel = channel, .value = packets}, NULL});
}

static void emit(rb_sim *sim) {
    uint32_t seq;
    int index = rb_sources_take(sim->sources, &seq);
    const rb_flow *flow = &sim->config.flows[index];
    packet *one = create(sim, flow->source, flow->destination, flow->size_bytes, false);
    one->record = (rb_record){.sent = sim->now, .flow = index, .seq = seq, .states = 1};
    reach(sim, flow->source, -1, one);
}

/* Flooding from every node over links with no delay is the most that a sound algorithm does in one instant. */
static bool stuck(rb_sim *sim) {
    if (sim->instant != sim->now) sim->messages_in_instant = 0;
    sim->instant = sim->now;
    return ++sim->messages_in_instant > 200000 + 20ull * sim->config.nodes * sim->config.channels;
}

enum rb_stop rb_sim_run(rb_sim *sim, double until, rb_event *event) {
    if (sim->lent) finish(sim, sim->lent, RB_DELIVERED);
    sim->lent = NULL;
    while (sim->told == sim->noticed) {
        sim->told = sim->noticed = 0;
        if (++sim->steps % BATCH_STEPS == 0 || rb_log_count(sim->log) >= BATCH_RECORDS) return RB_PAUSED;
        if (!sim->data_packets && sim->now >= sim->config.duration_s && until > sim->config.duration_s)
            return RB_DRAINED;
        double link_time = rb_links_next(sim->links), source_time = rb_sources_next(sim->sources);
        if (link_time >= until && source_time >= until) {
            sim->now = until;
            return RB_REACHED;
        }
        if (link_time <= source_time) {
            sim->now = link_time;
            rb_links_step(sim->links);
        } else {
            sim->now = source_time;
            emit(sim);
        }
    }
    const notice *news = &sim->notices[sim->told++];
    *event = news->event;
    sim->lent = news->message;
    return news->message && stuck(sim) ? RB_STUCK : news->kind;
}

rb_sim *rb_sim_new(rb_sim_config config) {
    rb_sim *sim = rb_resize(NULL, 0, sizeof *sim);
    sim->config = config;
    sim->links = rb_links_new(config.channels, config.seed, (rb_hooks){sim, on_arrived, on_dropped, on_level});
    sim->sources = rb_sources_new(config.flows, config.flow_count, config.seed);
    sim->log = rb_log_new();
    sim->random = rb_random_new(config.seed, SPLIT_STREAM);
    sim->entries = rb_resize(NULL, 0, config.nodes * sizeof(rb_map));
    sim->levels = rb_resize(NULL, 0, config.channels * sizeof(int32_t));
    sim->down = rb_resize(NULL, 0, config.channels * sizeof(bool));
    return sim;
}

void rb_sim_free(rb_sim *sim) {
    for (packet *one; (one = sim->newest); free(one)) sim->newest = one->older;
    for (rb_map *map = sim->entries; map < sim->entries + sim->config.nodes; map++) {
        for (size_t at = 0; at < map->size; at++) free((entry *)(uintptr_t)map->cells[at].value);
        free(map->cells);
    }
    rb_links_free(sim->links);
    rb_sources_free(sim->sources);
    rb_log_free(sim->log);
    free(sim->entries);
    free(sim->levels);
    free(sim->down);
    free(sim->notices);
    free(sim);
}

void rb_sim_set_entry(rb_sim *sim, int node, int destination, int state, const rb_choice *choices, int count,
                      int shares, bool per_flow) {
    size_t bytes = sizeof(entry) + count * sizeof *choices;
    entry *set = rb_resize(find_entry(sim, node, destination, state), bytes, bytes);
    *set = (entry){count, shares, per_flow};
    if (count) memcpy(set->choices, choices, count * sizeof *choices);
    rb_map_put(&sim->entries[node], entry_key(destination, state), (uintptr_t)set);
}

void rb_sim_send(rb_sim *sim, int node, int destination, int channel, int state, const char *payload,
                 int payload_bytes) {
    packet *one = create(sim, node, destination, payload_bytes, true);
    memcpy(one->payload, payload, payload_bytes);
    one->state = state;
    if (channel < 0) forward(sim, node, -1, one);
    else rb_links_offer(sim->links, channel, &one->head, sim->now);
}

void rb_sim_shape(rb_sim *sim, int channel, rb_shape shape) {
    rb_links_shape(sim->links, channel, shape, sim->now);
}

void rb_sim_set_up(rb_sim *sim, int link, bool up) {
    for (int channel = 2 * link; channel < 2 * link + 2; channel++) {
        sim->down[channel] = !up;
        rb_links_set_up(sim->links, channel, up, sim->now);
    }
}

void rb_sim_mute(rb_sim *sim) {
    sim->muted = true;
    sim->told = sim->noticed;
}

void rb_sim_counters(const rb_sim *sim, rb_counters *out) {
    for (int channel = 0; channel < sim->config.channels; channel++)
        out[channel] = rb_links_counters(sim->links, channel, sim->now);
}

rb_log *rb_sim_log(const rb_sim *sim) { return sim->log; }

static uint32_t copy_path(const rb_log *from, rb_log *to, uint32_t path) {
    uint32_t parent;
    int32_t channel;
    if (!path) return 0;
    rb_log_paths(from, path, &parent, &channel, 1);
    return rb_log_extend(to, copy_path(from, to, parent), channel);
}

/* Packets that wander never stop finding new paths. */
bool rb_sim_forget_paths(rb_sim *sim) {
    uint32_t parent;
    int32_t channel;
    size_t needed = sim->data_packets * sim->config.ttl;
    if (rb_log_count(sim->log) || needed > UINT32_MAX - MANY_PATHS) return false;
    if (!rb_log_paths(sim->log, MANY_PATHS + needed, &parent, &channel, 1)) return false;
    rb_log *fresh = rb_log_new();
    for (packet *one = sim->newest; one; one = one->older)
        one->record.path = copy_path(sim->log, fresh, one->record.path);
    rb_log_free(sim->log);
    sim->log = fresh;
    return true;
}

void rb_sim_finish(rb_sim *sim) {
    for (packet *one = sim->newest; one; one = one->older) {
        if (one->head.control) continue;
        one->record.ended = sim->now;
        one->record.fate = RB_IN_FLIGHT;
        rb_log_add(sim->log, one->record);
    }
}
