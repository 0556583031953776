#include "switches.h"
#include "flowlets.h"
#include "support.h"

#define SPLIT_STREAM (2ull << 32)
#define HASH_STREAMS (3ull << 32)
#define LARGEST_MARK 0xFFFF

typedef struct {
    int64_t turn; /* of two equal queues, the lower was the shorter before the later change */
    int32_t level;
    bool down;
} port_state;

struct rb_switches {
    int nodes;
    uint64_t seed;
    rb_random random;
    rb_map *entries;   /* for each node, from destination and state to an entry's address */
    rb_map *copies;    /* the same, for the entries that packets have asked for */
    port_state *ports; /* by channel */
    int64_t level_changes;
    rb_flowlets flowlets;
    rb_notify notify;
    void *context;
};

static uint64_t entry_key(int destination, int state) {
    return (uint64_t)destination << 32 | state;
}

static rb_entry *get_entry(const rb_map *map, uint64_t key) {
    return (rb_entry *)(uintptr_t)rb_map_get(map, key);
}

static RB_APART rb_entry *put_entry(rb_map *map, uint64_t key, const rb_entry *entry) {
    size_t bytes = sizeof *entry + entry->count * sizeof(rb_choice);
    rb_entry *kept = rb_resize(get_entry(map, key), bytes, bytes);
    memcpy(kept, entry, bytes);
    rb_map_put(map, key, (uintptr_t)kept);
    return kept;
}

/* Packets use few of a large network's entries. Copies of those lie close together, and so fit the caches. */
const rb_entry *rb_switches_entry(rb_switches *switches, int node, int destination, int state) {
    uint64_t key = entry_key(destination, state);
    const rb_entry *entry = get_entry(&switches->copies[node], key);
    if (RB_USUALLY(entry))
        return entry;
    entry = get_entry(&switches->entries[node], key);
    return entry ? put_entry(&switches->copies[node], key, entry) : NULL;
}

static const rb_choice *draw_by_weight(rb_switches *switches, int node, const rb_entry *entry,
                                       const rb_header *header, double now) {
    const rb_choice *choice = entry->choices;
    if (choice->weight >= entry->shares)
        return choice;
    rb_random hash;
    rb_random *random = &switches->random;
    if (entry->per_flow) {
        hash = rb_random_new(rb_random_new(switches->seed, HASH_STREAMS + node).state, header->flow);
        random = &hash;
    }
    double part =
        RB_RARELY(entry->flowlet_gap_s) && (header->tcp || !entry->tcp_only)
            ? rb_flowlets_draw(&switches->flowlets, node, header->flow, entry->flowlet_gap_s, random, now)
            : rb_random_uniform(random);
    for (int draw = part * entry->shares; draw >= choice->weight; choice++)
        draw -= choice->weight;
    return choice;
}

static double cost_of(const rb_switches *switches, const rb_choice *choice) {
    return switches->ports[choice->channel].level + choice->bias;
}

static bool is_better(const rb_switches *switches, const rb_choice *choice, const rb_choice *other,
                      bool detours) {
    const port_state *port = &switches->ports[choice->channel];
    const port_state *other_port = &switches->ports[other->channel];
    if (detours && port->level != other_port->level)
        return port->level < other_port->level;
    double cost = detours ? choice->bias : cost_of(switches, choice);
    double other_cost = detours ? other->bias : cost_of(switches, other);
    return cost != other_cost ? cost < other_cost : port->turn < other_port->turn;
}

/* NULL if all of their ports are down. */
static const rb_choice *best_of(const rb_switches *switches, const rb_choice *choices, int count,
                                bool detours) {
    const rb_choice *best = NULL;
    for (const rb_choice *choice = choices; choice < choices + count; choice++)
        if (!switches->ports[choice->channel].down && (!best || is_better(switches, choice, best, detours)))
            best = choice;
    return best;
}

/* The rule of controllers/queues.py. For a detour it sets `avoided` to the queue that the packet is spared.
 */
static const rb_choice *pick_by_queue(const rb_switches *switches, const rb_entry *entry, int *avoided) {
    const rb_choice *straight = best_of(switches, entry->choices, entry->straight, false);
    const rb_choice *detour = best_of(switches, entry->choices + entry->straight, entry->detours, true);
    if (!detour || (straight && cost_of(switches, straight) <= cost_of(switches, detour)))
        return straight;
    int level = straight ? switches->ports[straight->channel].level : LARGEST_MARK;
    *avoided = level < LARGEST_MARK ? level : LARGEST_MARK;
    return detour;
}

const rb_choice *rb_switches_first_up(const rb_switches *switches, const rb_entry *entry,
                                      const rb_choice *choice) {
    while (choice && switches->ports[choice->channel].down)
        choice = choice->backup < 0 ? NULL : &entry->choices[choice->backup];
    return choice;
}

/* Follows a choice's backups and overflows to one that takes the packet. NULL drops it. */
static const rb_choice *first_open(rb_switches *switches, const rb_entry *entry, const rb_choice *choice,
                                   int in_channel, const rb_header *header) {
    for (;;) {
        const port_state *port = &switches->ports[choice->channel];
        if (!port->down && port->level < choice->limit)
            return choice;
        int instead = port->down ? choice->backup : choice->overflow;
        if (instead < 0) {
            if (choice->notify_drop && !port->down)
                switches->notify(switches->context, in_channel, choice->channel, header);
            return NULL;
        }
        choice = &entry->choices[instead];
    }
}

int rb_switches_forward(rb_switches *switches, int node, int in_channel, rb_header *header, double now) {
    const rb_entry *entry = rb_switches_entry(switches, node, header->destination, header->state);
    if (header->ttl <= 1 || !entry || !entry->count)
        return -1;
    int avoided = -1;
    const rb_choice *first = entry->straight ? pick_by_queue(switches, entry, &avoided)
                                             : draw_by_weight(switches, node, entry, header, now);
    const rb_choice *choice = first ? first_open(switches, entry, first, in_channel, header) : NULL;
    if (!choice)
        return -1;
    if (choice->notify)
        switches->notify(switches->context, in_channel, choice->channel, header);
    header->ttl--;
    header->state = choice->state;
    header->mark = choice == first && avoided >= 0 ? avoided : choice->mark;
    return choice->channel;
}

/* As first_open, but a queue that is within a tenth of its limit may go either way. An index of -1 drops. */
static bool may_lead_to(const rb_switches *switches, const rb_entry *entry, int index, int channel) {
    if (index < 0)
        return channel < 0;
    const rb_choice *choice = &entry->choices[index];
    const port_state *port = &switches->ports[choice->channel];
    if (port->down)
        return may_lead_to(switches, entry, choice->backup, channel);
    int slack = choice->limit / 10;
    return (choice->channel == channel && port->level - slack < choice->limit) ||
           (port->level >= choice->limit - slack && may_lead_to(switches, entry, choice->overflow, channel));
}

/* Whether the channel is that of the best choice, or of one that is worse by at most a tenth of its queue. */
static bool is_among_shortest(const rb_switches *switches, const rb_entry *entry, int channel) {
    int avoided;
    const rb_choice *best = pick_by_queue(switches, entry, &avoided);
    if (!best)
        return channel < 0;
    double most = cost_of(switches, best) + 0.1 * (switches->ports[best->channel].level + 1);
    for (int at = 0; at < entry->straight + entry->detours; at++)
        if (cost_of(switches, &entry->choices[at]) <= most && may_lead_to(switches, entry, at, channel))
            return true;
    return false;
}

bool rb_switches_queues_forbid(const rb_switches *switches, const rb_entry *entry, int channel) {
    if (entry->straight)
        return !is_among_shortest(switches, entry, channel);
    bool limited = false;
    for (int at = 0; at < entry->count; at++)
        limited |= entry->choices[at].limit < INT32_MAX;
    for (int at = 0, shares = 0; limited && shares < entry->shares; shares += entry->choices[at++].weight)
        if (may_lead_to(switches, entry, at, channel))
            return false;
    return limited;
}

rb_switches *rb_switches_new(int nodes, int channels, uint64_t seed, rb_notify notify, void *context) {
    rb_switches *switches = rb_allocate(sizeof *switches);
    *switches = (rb_switches){
        .nodes = nodes,
        .seed = seed,
        .random = rb_random_new(seed, SPLIT_STREAM),
        .entries = rb_allocate(nodes * sizeof(rb_map)),
        .copies = rb_allocate(nodes * sizeof(rb_map)),
        .ports = rb_allocate(channels * sizeof(port_state)),
        .notify = notify,
        .context = context,
    };
    return switches;
}

static void free_maps(rb_map *maps, int count) {
    for (rb_map *map = maps; map < maps + count; map++) {
        for (size_t at = 0; at < map->size; at++)
            free((rb_entry *)(uintptr_t)map->cells[at].value);
        free(map->cells);
    }
    free(maps);
}

void rb_switches_free(rb_switches *switches) {
    free_maps(switches->entries, switches->nodes);
    free_maps(switches->copies, switches->nodes);
    free(switches->ports);
    free(switches->flowlets.cells);
    free(switches);
}

void rb_switches_set_entry(rb_switches *switches, int node, int destination, int state,
                           const rb_entry *entry) {
    uint64_t key = entry_key(destination, state);
    put_entry(&switches->entries[node], key, entry);
    if (get_entry(&switches->copies[node], key))
        put_entry(&switches->copies[node], key, entry);
}

void rb_switches_set_level(rb_switches *switches, int channel, int packets) {
    port_state *port = &switches->ports[channel];
    if (packets == port->level)
        return;
    switches->level_changes++;
    port->turn = packets > port->level ? -switches->level_changes : switches->level_changes;
    port->level = packets;
}

void rb_switches_set_up(rb_switches *switches, int channel, bool up) {
    switches->ports[channel].down = !up;
}
