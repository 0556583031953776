/* Delays are summed within each batch, flow by flow, and then added to the totals. A long run's sums so keep
 * more digits than one running sum would. */
#include <math.h>

#include "summaries.h"
#include "support.h"
#include "tally.h"

typedef struct {
    uint32_t parent, hops;
    int32_t from; /* the node at which its last channel starts */
    bool looped;
} path_facts;

typedef struct {
    uint32_t highest_seq; /* that has arrived */
    double last_arrival_s;
    double batch_shifted_s, batch_squares;
    size_t batch_count;
    rb_outages outages;
    double dark_s, longest_dark_s; /* for how long none of a fluid has arrived */
} flow_state;

typedef struct {
    double delay_s;
    int32_t bin;
} arrival;

struct rb_tally {
    rb_tally_config config;
    rb_sums sums;
    double bins_per_s;
    int phase; /* of the latest fluid */
    flow_state *flows;
    rb_delays *delays;     /* by flow */
    double *batch_delay_s; /* by bin */
    path_facts *paths;     /* by number */
    size_t path_count, path_room;
    arrival *arrivals; /* of one batch, sorted by flow */
    size_t arrival_room;
};

static RB_APART void learn_paths(rb_tally *tally, const rb_log *log) {
    uint32_t parent;
    int32_t channel;
    while (rb_log_paths(log, tally->path_count, &parent, &channel, 1)) {
        path_facts *paths = RB_MAKE_ROOM(tally->paths, tally->path_count, tally->path_room);
        path_facts *path = &paths[tally->path_count++];
        *path = (path_facts){
            .parent = parent,
            .hops = paths[parent].hops + 1,
            .from = tally->config.tails[channel],
            .looped = paths[parent].looped,
        };
        for (const path_facts *part = path; part != paths && !path->looped; part = &paths[part->parent])
            path->looped = part->from == tally->config.heads[channel];
    }
}

/* One past the last bin for a time after the duration. */
static RB_APART int find_bin(const rb_tally *tally, double time_s) {
    const double *edges_s = tally->config.edges_s;
    int count = tally->config.bin_count;
    if (!(time_s > 0))
        return 0;
    if (time_s >= edges_s[count])
        return count;
    /* The edges are rounded, so the guess may be one bin off. */
    int bin = time_s * tally->bins_per_s;
    while (time_s < edges_s[bin])
        bin--;
    while (time_s >= edges_s[bin + 1])
        bin++;
    return bin;
}

/* Records come nearly in order of time, so the last one's bin is `likely`. */
static int bin_of(const rb_tally *tally, double time_s, int likely) {
    const double *edges_s = &tally->config.edges_s[likely];
    bool within = likely < tally->config.bin_count && time_s >= edges_s[0] && time_s < edges_s[1];
    return RB_USUALLY(within) ? likely : find_bin(tally, time_s);
}

static void count_packet(rb_tally *tally, const rb_record *record, bool dropped) {
    rb_flow_sums *sums = &tally->sums.flows[record->flow];
    const path_facts *path = &tally->paths[record->path];
    /* A packet that ended on a link never came to its path's last node. */
    bool at_node = record->fate == RB_DELIVERED || record->fate == RB_SWITCH_DROP;
    sums->sent++;
    sums->sent_bytes += record->payload_bytes;
    sums->dropped += dropped;
    sums->looped += at_node ? path->looped : tally->paths[path->parent].looped;
    if (RB_RARELY(record->fate == RB_SWITCH_DROP)) {
        sums->switch_drops++;
        tally->sums.out_of_ttl |= !path->looped && path->hops == (uint32_t)tally->config.most_hops;
    }
    for (uint32_t states = record->states & ~1u; states; states &= states - 1)
        tally->sums.states[__builtin_ctz(states)]++;
}

/* The search starts from `phase`, which should be near. */
static int phase_of(const rb_tally_config *config, double time_s, int phase) {
    while (phase && time_s < config->phases_s[phase])
        phase--;
    while (phase + 1 < config->phase_count && time_s >= config->phases_s[phase + 1])
        phase++;
    return phase;
}

/* Returns the packet's phase, which is near the last one's, `phase`. */
static int count_in_phase(rb_tally *tally, const rb_record *record, bool dropped, int phase) {
    const rb_tally_config *config = &tally->config;
    phase = phase_of(config, record->sent, phase);
    rb_phase_sums *sums = &tally->sums.phases[phase];
    sums->sent++;
    sums->dropped += dropped;
    sums->sent_bytes += record->payload_bytes;
    if (record->fate == RB_DELIVERED && record->ended <= config->edges_s[config->bin_count] &&
        !config->flows[record->flow].tcp)
        sums->in_time_bytes += record->payload_bytes;
    return phase;
}

static void count_arrival(rb_tally *tally, const rb_record *record, double delay_s) {
    rb_flow_sums *sums = &tally->sums.flows[record->flow];
    flow_state *flow = &tally->flows[record->flow];
    uint32_t hops = tally->paths[record->path].hops;
    double shifted_s = delay_s - sums->first_delay_s;
    double gap_s = record->ended - flow->last_arrival_s;
    if (sums->delivered && !(sums->gap_s >= gap_s))
        sums->gap_s = gap_s;
    flow->last_arrival_s = record->ended;
    sums->delivered++;
    if (record->ended <= tally->config.edges_s[tally->config.bin_count])
        sums->in_time_bytes += record->payload_bytes;
    sums->reordered += record->seq < flow->highest_seq;
    sums->hops += hops;
    sums->max_hops = hops > sums->max_hops ? hops : sums->max_hops;
    flow->batch_shifted_s += shifted_s;
    flow->batch_squares += shifted_s * shifted_s;
    rb_delays_add(&tally->delays[record->flow], delay_s, 1);
}

static arrival add_arrival(rb_tally *tally, const rb_record *record, bool counted, int sent_bin) {
    rb_flow_sums *sums = &tally->sums.flows[record->flow];
    flow_state *flow = &tally->flows[record->flow];
    arrival added = {.delay_s = record->ended - record->sent, .bin = bin_of(tally, record->ended, sent_bin)};
    tally->sums.bins[added.bin].delivered++;
    tally->sums.bins[added.bin].bytes += tally->config.flows[record->flow].tcp ? 0 : record->payload_bytes;
    if (isnan(sums->first_delay_s))
        sums->first_delay_s = added.delay_s;
    if (record->seq > flow->highest_seq)
        flow->highest_seq = record->seq;
    if (counted)
        count_arrival(tally, record, added.delay_s);
    return added;
}

/* Turns each flow's `batch_count` into the place of its first arrival, in a list that is sorted by flow.
 * Returns that list's length. */
static size_t plan_places(rb_tally *tally, const rb_record *records, size_t count) {
    for (size_t at = 0; at < count; at++)
        tally->flows[records[at].flow].batch_count += records[at].fate == RB_DELIVERED;
    size_t place = 0;
    for (flow_state *flow = tally->flows; flow < tally->flows + tally->config.flow_count; flow++) {
        size_t own = flow->batch_count;
        flow->batch_count = place;
        place += own;
    }
    return place;
}

static void end_batch(rb_tally *tally, const arrival *arrivals, size_t count) {
    for (int index = 0; index < tally->config.flow_count; index++) {
        flow_state *flow = &tally->flows[index];
        tally->sums.flows[index].shifted_s += flow->batch_shifted_s;
        tally->sums.flows[index].squares += flow->batch_squares;
        flow->batch_shifted_s = flow->batch_squares = 0;
        flow->batch_count = 0;
    }
    int first = tally->config.bin_count;
    int last = 0;
    for (const arrival *one = arrivals; one < arrivals + count; one++) {
        tally->batch_delay_s[one->bin] += one->delay_s;
        first = one->bin < first ? one->bin : first;
        last = one->bin > last ? one->bin : last;
    }
    for (int bin = first; bin <= last; bin++) {
        tally->sums.bins[bin].delay_s += tally->batch_delay_s[bin];
        tally->batch_delay_s[bin] = 0;
    }
}

RB_INLINE_CALLS void rb_tally_add(rb_tally *tally, const rb_log *log, const rb_record *records,
                                  size_t count) {
    learn_paths(tally, log);
    size_t delivered = plan_places(tally, records, count);
    if (delivered > tally->arrival_room) {
        free(tally->arrivals);
        tally->arrivals = rb_allocate(delivered * sizeof(arrival));
        tally->arrival_room = delivered;
    }
    int bin = 0, phase = 0;
    for (const rb_record *record = records; record < records + count; record++) {
        flow_state *flow = &tally->flows[record->flow];
        bool counted = record->sent >= tally->config.warmup_s;
        bool dropped = record->fate != RB_DELIVERED && record->fate != RB_IN_FLIGHT;
        bin = bin_of(tally, record->sent, bin);
        bin -= bin == tally->config.bin_count;
        tally->sums.bins[bin].sent++;
        tally->sums.bins[bin].dropped += dropped;
        rb_outages_add(&flow->outages, record->seq, record->sent, dropped && counted);
        if (counted) {
            count_packet(tally, record, dropped);
            phase = count_in_phase(tally, record, dropped, phase);
        }
        if (record->fate == RB_DELIVERED)
            tally->arrivals[flow->batch_count++] = add_arrival(tally, record, counted, bin);
    }
    end_batch(tally, tally->arrivals, delivered);
}

void rb_tally_add_fluid(rb_tally *tally, int flow, double from_s, double to_s, double packets,
                        const rb_outcome *outcome) {
    double size_bytes = tally->config.flows[flow].size_bytes;
    double delivered = packets * outcome->delivered;
    double dropped = packets * outcome->dropped;
    rb_bin_sums *bin = &tally->sums.bins[find_bin(tally, from_s)];
    bin->sent += packets;
    bin->dropped += dropped;
    bin->delivered += delivered;
    bin->bytes += delivered * size_bytes;
    bin->delay_s += packets * outcome->delay_s;
    rb_flow_sums *sums = &tally->sums.flows[flow];
    sums->first_delay_s = 0;
    if (from_s < tally->config.warmup_s)
        return;
    sums->sent += packets;
    sums->delivered += delivered;
    sums->dropped += dropped;
    sums->switch_drops += packets * outcome->switch_drops;
    sums->sent_bytes += packets * size_bytes;
    sums->in_time_bytes += delivered * size_bytes;
    sums->hops += packets * outcome->hops;
    sums->max_hops = outcome->max_hops > sums->max_hops ? outcome->max_hops : sums->max_hops;
    sums->shifted_s += packets * outcome->delay_s;
    sums->squares += packets * outcome->squares;
    tally->phase = phase_of(&tally->config, from_s, tally->phase);
    rb_phase_sums *phase = &tally->sums.phases[tally->phase];
    phase->sent += packets;
    phase->dropped += dropped;
    phase->sent_bytes += packets * size_bytes;
    phase->in_time_bytes += delivered * size_bytes;
    flow_state *state = &tally->flows[flow];
    state->dark_s = delivered ? 0 : state->dark_s + (to_s - from_s);
    state->longest_dark_s = fmax(state->longest_dark_s, state->dark_s);
}

void rb_tally_add_strand(rb_tally *tally, const rb_strand *strand) {
    if (strand->sent < tally->config.warmup_s)
        return;
    tally->sums.flows[strand->flow].looped += strand->looped ? strand->packets : 0;
    for (uint32_t states = strand->states & ~1u; states; states &= states - 1)
        tally->sums.states[__builtin_ctz(states)] += strand->packets;
    if (strand->fate == RB_DELIVERED)
        rb_delays_add(&tally->delays[strand->flow], strand->ended - strand->sent, strand->packets);
}

rb_tally *rb_tally_new(rb_tally_config config) {
    rb_tally *tally = rb_allocate(sizeof *tally);
    size_t bins = config.bin_count + 1;
    *tally = (rb_tally){
        .config = config,
        .sums.flows = rb_allocate(config.flow_count * sizeof(rb_flow_sums)),
        .sums.bins = rb_allocate(bins * sizeof(rb_bin_sums)),
        .sums.phases = rb_allocate(config.phase_count * sizeof(rb_phase_sums)),
        .bins_per_s = 1 / config.edges_s[1],
        .flows = rb_allocate(config.flow_count * sizeof(flow_state)),
        .delays = rb_allocate(config.flow_count * sizeof(rb_delays)),
        .batch_delay_s = rb_allocate(bins * sizeof(double)),
        .paths = rb_allocate(sizeof(path_facts)),
        .path_count = 1,
        .path_room = 1,
    };
    for (int index = 0; index < config.flow_count; index++)
        tally->sums.flows[index] = (rb_flow_sums){.first_delay_s = NAN, .gap_s = NAN};
    return tally;
}

void rb_tally_free(rb_tally *tally) {
    for (int index = 0; index < tally->config.flow_count; index++) {
        free(tally->flows[index].outages.stretches);
        free(tally->delays[index].counts);
    }
    free(tally->sums.flows);
    free(tally->sums.bins);
    free(tally->sums.phases);
    free(tally->flows);
    free(tally->delays);
    free(tally->batch_delay_s);
    free(tally->paths);
    free(tally->arrivals);
    free(tally);
}

void rb_tally_forget_paths(rb_tally *tally) {
    tally->path_count = 1;
}

const rb_sums *rb_tally_sums(const rb_tally *tally) {
    return &tally->sums;
}

double rb_tally_quantile(const rb_tally *tally, int first, int count, double part) {
    return rb_delays_quantile(&tally->delays[first], count, part);
}

/* A stretch lasts from the sending of its first packet to that of its last, plus one mean interval. */
double rb_tally_outage(rb_tally *tally, int flow) {
    rb_outages *outages = &tally->flows[flow].outages;
    rb_outages_join(outages);
    return outages->any_lost ? outages->longest_s + tally->config.flows[flow].interval_s
                             : tally->flows[flow].longest_dark_s;
}
