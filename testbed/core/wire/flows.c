#include <math.h>

#include "flows.h"

#define MULTICAST_BIT (1ull << 40) /* of an Ethernet address */

typedef struct {
    rb_flow spec;
    int raw_socket;
    uint32_t source_address;
    uint32_t destination_address;
    uint32_t sent;
    uint32_t skipped;      /* the packets that iperf3 had numbered before its flow began */
    double earliest_phase; /* the least of (time of sending - number x interval) so far */
} flow_state;

struct rb_flows {
    const rb_wire_config *config;
    rb_tracker *tracker;
    rb_wire_stats *stats;
    rb_sources *sources;
    flow_state *states;
    const rb_map *addresses;
    int count;
    bool tracking;
};

rb_flows *rb_flows_new(const rb_wire_config *config, const rb_map *addresses, rb_tracker *tracker,
                       rb_wire_stats *stats) {
    rb_flows *flows = rb_allocate(sizeof *flows);
    *flows = (rb_flows){.config = config, .addresses = addresses, .tracker = tracker, .stats = stats};
    return flows;
}

void rb_flows_free(rb_flows *flows) {
    if (flows->sources)
        rb_sources_free(flows->sources);
    free(flows->states);
    free(flows);
}

void rb_flows_begin(rb_flows *flows, const rb_flow *specs, int count, const int32_t *sockets,
                    const uint32_t *addresses, bool track) {
    flows->sources = rb_sources_new(specs, count, flows->config->seed);
    flows->states = rb_allocate(count * sizeof *flows->states);
    flows->count = count;
    flows->tracking = track;
    for (int index = 0; index < count; index++) {
        const rb_flow *spec = &specs[index];
        flows->states[index] = (flow_state){
            .spec = *spec,
            .raw_socket = sockets[spec->source - flows->config->first_host],
            .source_address = addresses[spec->source - flows->config->first_host],
            .destination_address = addresses[spec->destination - flows->config->first_host],
            .earliest_phase = INFINITY,
        };
    }
}

double rb_flows_next(const rb_flows *flows) {
    return flows->sources ? rb_sources_next(flows->sources) : INFINITY;
}

void rb_flows_send_next(rb_flows *flows, double due_real_s) {
    double real_s = rb_read_clock(CLOCK_MONOTONIC);
    uint32_t seq;
    int index = rb_sources_take(flows->sources, &seq);
    const flow_state *flow = &flows->states[index];
    rb_datagram datagram = {
        .source_address = flow->source_address,
        .destination_address = flow->destination_address,
        .source_port = flows->config->first_flow_port + index,
        .destination_port = flows->config->sink_port,
        .seq = seq,
        .payload_bytes = flow->spec.size_bytes,
        .ecn = flow->spec.ecn ? RB_CAPABLE : RB_NOT_CAPABLE,
    };
    if (!rb_datagram_send(flow->raw_socket, datagram, flows->config->ttl, real_s))
        flows->stats->unsent++;
    rb_add_delay(&flows->stats->senders, real_s - due_real_s);
}

uint32_t rb_flows_sent(const rb_flows *flows, int flow) {
    return flows->states[flow].sent;
}

int rb_flows_last_switch(const rb_flows *flows, int flow) {
    const rb_wire_config *config = flows->config;
    return config
        ->heads[config->link_channels + 2 * (flows->states[flow].spec.destination - config->first_host)];
}

/* A packet that leaves its host has the flow's own addresses. A UDP flow is known by its source port, and a
 * TCP flow by its receiver's port, since each of its connections has a source port of its own. */
static bool identify_at_source(rb_flows *flows, rb_datagram datagram, rb_packet_id *id) {
    uint32_t index =
        (datagram.tcp ? datagram.destination_port : datagram.source_port) - flows->config->first_flow_port;
    if (index >= (uint32_t)flows->count)
        return false;
    flow_state *flow = &flows->states[index];
    if (flow->spec.tcp != datagram.tcp || datagram.source_address != flow->source_address)
        return false;
    if (!flow->sent)
        flow->skipped = datagram.seq - 1;
    *id = (rb_packet_id){
        .fingerprint = datagram.fingerprint,
        .flow = index,
        .seq = datagram.seq - flow->skipped,
        .payload_bytes = datagram.payload_bytes,
    };
    return true;
}

/* Whether `host` is the flow's receiver and would accept the frame, whose addresses a Ryu app may have
 * changed. */
static bool is_accepted(rb_flows *flows, const flow_state *flow, int host, rb_datagram datagram,
                        uint64_t mac) {
    if (flows->config->first_host + host != flow->spec.destination)
        return false;
    uint64_t own_mac = rb_find_address(flows->addresses, flow->destination_address)->mac;
    bool accepted =
        datagram.destination_address == flow->destination_address && (mac == own_mac || mac & MULTICAST_BIT);
    flows->stats->misaddressed += !accepted;
    return accepted;
}

bool rb_flows_identify(rb_flows *flows, rb_datagram datagram, uint64_t mac, int channel, rb_packet_id *id) {
    int host_channel = channel - flows->config->link_channels;
    if (!flows->tracking || host_channel >= 2 * flows->config->hosts || !datagram.has_seq)
        return false;
    if (host_channel >= 0 && host_channel % 2 == 0)
        return identify_at_source(flows, datagram, id);
    if (!rb_tracker_recognise(flows->tracker, datagram.fingerprint, id))
        return false;
    return !flows->config->plain_ethernet || host_channel < 0 ||
           is_accepted(flows, &flows->states[id->flow], host_channel / 2, datagram, mac);
}

/* Measures how late a packet of iperf3 is, against the schedule of the flow's most punctual packet. iperf3
 * catches up after a stall, so its rate hides one. */
static void time_sender(rb_flows *flows, flow_state *flow, uint32_t seq, double now) {
    double phase = now - seq * flow->spec.interval_s;
    flow->earliest_phase = fmin(flow->earliest_phase, phase);
    rb_add_delay(&flows->stats->senders, (phase - flow->earliest_phase) * flows->config->time_scale);
}

bool rb_flows_note_sending(rb_flows *flows, rb_packet_id id, rb_record *record, double now) {
    flow_state *flow = &flows->states[id.flow];
    if (flow->spec.tcp && now >= flow->spec.tracked_s)
        return false;
    flow->sent++;
    *record = (rb_record){
        .sent = now,
        .flow = id.flow,
        .seq = flow->spec.tcp ? flow->sent : id.seq,
        .states = 1,
        .payload_bytes = id.payload_bytes,
    };
    bool built_in = flow->spec.stop_s > flow->spec.start_s;
    if (!built_in && !flow->spec.tcp)
        time_sender(flows, flow, id.seq, now);
    return true;
}

void rb_flows_observe(rb_flows *flows, rb_packet_id id, int channel, bool discarded, uint32_t state,
                      double now) {
    double in_switch_s = -1;
    int host_channel = channel - flows->config->link_channels;
    int host = flows->config->first_host + host_channel / 2;
    flow_state *flow = &flows->states[id.flow];
    int from = RB_AT_SWITCH(flows->config->heads[channel ^ 1]);
    if (discarded) {
        in_switch_s = rb_tracker_end(flows->tracker, id, from, RB_SWITCH_DROP, now);
    } else if (host_channel < 0) {
        in_switch_s = rb_tracker_enter(flows->tracker, id, from, channel, state, now);
    } else if (host_channel % 2 == 0) {
        rb_record record;
        if (rb_flows_note_sending(flows, id, &record, now))
            rb_tracker_sent(flows->tracker, id, record, flows->config->heads[channel]);
        if (flows->config->first_host)
            rb_tracker_enter(flows->tracker, id, from, channel, 0, now);
    } else if (host == flow->spec.destination && flows->config->first_host) {
        in_switch_s = rb_tracker_enter(flows->tracker, id, from, channel, 0, now);
    } else {
        enum rb_fate fate = host == flow->spec.destination ? RB_DELIVERED : RB_SWITCH_DROP;
        in_switch_s = rb_tracker_end(flows->tracker, id, from, fate, now);
    }
    if (in_switch_s >= 0)
        rb_add_delay(&flows->stats->crossings, in_switch_s * flows->config->time_scale);
}
