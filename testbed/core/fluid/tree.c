#include "tree.h"

int rb_uplink(const rb_fluid_config *config, int host) {
    return config->link_channels + 2 * (host - config->first_host);
}

int rb_switch_of(const rb_fluid_config *config, int host) {
    return config->has_hosts ? config->heads[rb_uplink(config, host)] : host;
}

static uint32_t find_visit(rb_tree *tree, rb_map *seen, int place, int state, int hops) {
    uint64_t key = (uint64_t)hops << 52 | (uint64_t)place << 24 | state;
    uint64_t known = rb_map_get(seen, key);
    if (known)
        return known - 1;
    RB_MAKE_ROOM(tree->visits, tree->visit_count, tree->visit_room);
    tree->visits[tree->visit_count++] = (rb_visit){.place = place, .state = state, .hops = hops};
    rb_map_put(seen, key, tree->visit_count);
    return tree->visit_count - 1;
}

/* An entry may name one way several times, and its parts then add up. */
static void add_branch(rb_tree *tree, const rb_visit *from, int channel, uint32_t visit, double part) {
    for (size_t at = from->first_branch; at < tree->branch_count; at++) {
        if (tree->branches[at].channel == channel && tree->branches[at].visit == visit) {
            tree->branches[at].part += part;
            return;
        }
    }
    RB_MAKE_ROOM(tree->branches, tree->branch_count, tree->branch_room);
    tree->branches[tree->branch_count++] = (rb_branch){.channel = channel, .visit = visit, .part = part};
}

static void follow_entry(rb_tree *tree, const rb_fluid_config *config, rb_map *seen, rb_visit *visit,
                         int destination) {
    const rb_entry *entry = rb_switches_entry(config->switches, visit->place, destination, visit->state);
    int ttl = config->ttl - (visit->hops - config->has_hosts);
    if (ttl <= 1 || !entry || !entry->count) {
        visit->blocked = 1;
        return;
    }
    for (int at = 0, shares = 0; shares < entry->shares; shares += entry->choices[at++].weight) {
        double part = (double)entry->choices[at].weight / entry->shares;
        const rb_choice *choice = rb_switches_first_up(config->switches, entry, &entry->choices[at]);
        if (choice) {
            int next = config->heads[choice->channel];
            add_branch(tree, visit, choice->channel,
                       find_visit(tree, seen, next, choice->state, visit->hops + 1), part);
        } else {
            visit->blocked += part;
        }
    }
}

void rb_tree_grow(rb_tree *tree, const rb_fluid_config *config, rb_map *seen) {
    int receiver = tree->flows[0]->destination;
    int last_switch = rb_switch_of(config, receiver);
    rb_map_clear(seen);
    tree->visit_count = tree->branch_count = 0;
    for (size_t at = 0; at < tree->flow_count; at++)
        tree->starts[at] = find_visit(tree, seen, tree->flows[at]->source, 0, 0);
    for (size_t at = 0; at < tree->visit_count; at++) {
        rb_visit visit = tree->visits[at]; /* a copy, since new visits move the array */
        visit.first_branch = tree->branch_count;
        if (visit.place == receiver) {
            /* It has arrived. */
        } else if (visit.place >= config->nodes) {
            uint32_t next = find_visit(tree, seen, rb_switch_of(config, visit.place), 0, 1);
            add_branch(tree, &visit, rb_uplink(config, visit.place), next, 1);
        } else if (visit.place == last_switch) {
            uint32_t next = find_visit(tree, seen, receiver, 0, visit.hops + 1);
            add_branch(tree, &visit, rb_uplink(config, receiver) + 1, next, 1);
        } else {
            follow_entry(tree, config, seen, &visit, last_switch);
        }
        visit.end_branch = tree->branch_count;
        tree->visits[at] = visit;
    }
}
