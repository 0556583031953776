#include <math.h>

#include "sim.h"
#include "support.h"

#define BATCH_STEPS (1 << 20)
#define BATCH_RECORDS (1 << 14)
#define MANY_PATHS (1 << 18)

typedef struct sim_packet {
    rb_packet head;
    struct sim_packet *older, *newer; /* the list of all packets */
    rb_record record;
    rb_header header;
    int32_t source;
    char payload[];
} sim_packet;

typedef struct {
    enum rb_stop kind;
    rb_event event;
    sim_packet *message;
} notice;

struct rb_sim {
    rb_sim_config config;
    double now, drain_from;
    const rb_flow *flows;
    rb_links *links;
    rb_sources *sources;
    rb_fluid *fluid; /* or NULL */
    rb_log *log;
    rb_switches *switches;
    sim_packet *newest;
    sim_packet *spare; /* finished data packets, kept for reuse and linked by `older` */
    sim_packet *lent;  /* a message whose payload Python is reading; the next run frees it */
    size_t data_packets;
    size_t steps, last_step; /* `run_events` returns after the last step */
    notice *notices;         /* events of the present instant, waiting for the algorithm */
    size_t notices_told, notice_count, notice_room;
    double instant;
    uint64_t messages_in_instant;
    bool muted;
};

static void interrupt(rb_sim *sim) {
    sim->last_step = 0;
}

static sim_packet *new_packet(rb_sim *sim, int source, int destination, int size_bytes, bool control) {
    sim_packet *packet = control ? NULL : sim->spare;
    if (packet)
        sim->spare = packet->older;
    else
        packet = rb_allocate(sizeof *packet + (control ? size_bytes : 0));
    packet->head.frame_bytes = size_bytes + sim->config.header_bytes;
    packet->head.control = control;
    packet->source = source;
    packet->newer = NULL;
    packet->header = (rb_header){.destination = destination, .ttl = sim->config.ttl, .control = control};
    packet->older = sim->newest;
    if (packet->older)
        packet->older->newer = packet;
    sim->newest = packet;
    sim->data_packets += !control;
    return packet;
}

static void finish(rb_sim *sim, sim_packet *packet, enum rb_fate fate) {
    if (!packet->head.control) {
        packet->record.ended = sim->now;
        packet->record.fate = fate;
        rb_log_add(sim->log, packet->record);
        sim->data_packets--;
        if (!sim->data_packets || rb_log_count(sim->log) >= BATCH_RECORDS)
            interrupt(sim);
    }
    if (packet->older)
        packet->older->newer = packet->newer;
    if (packet->newer)
        packet->newer->older = packet->older;
    else
        sim->newest = packet->older;
    if (packet->head.control) {
        free(packet);
    } else {
        packet->older = sim->spare;
        sim->spare = packet;
    }
}

static RB_APART void notify(rb_sim *sim, notice news) {
    if (sim->muted && news.kind != RB_SIGNAL)
        return;
    RB_MAKE_ROOM(sim->notices, sim->notice_count, sim->notice_room);
    news.event.now = sim->now;
    sim->notices[sim->notice_count++] = news;
    interrupt(sim);
}

static void on_notify(void *context, int in_channel, int channel, const rb_header *header) {
    rb_event event = {
        .channel = channel,
        .value = header->destination,
        .state = header->state,
        .mark = header->mark,
        .in_channel = in_channel,
        .control = header->control,
    };
    notify(context, (notice){.kind = RB_PACKET, .event = event});
}

static void forward(rb_sim *sim, int node, int in_channel, sim_packet *packet) {
    int channel = rb_switches_forward(sim->switches, node, in_channel, &packet->header, sim->now);
    if (RB_RARELY(channel < 0)) {
        finish(sim, packet, RB_SWITCH_DROP);
        return;
    }
    if (RB_USUALLY(!packet->head.control)) {
        if (RB_RARELY(packet->header.state) && packet->header.state < 32)
            packet->record.states |= 1u << packet->header.state;
        packet->record.path = rb_log_extend(sim->log, packet->record.path, channel);
    }
    rb_links_offer(sim->links, channel, &packet->head, sim->now);
}

static int channel_from_host(const rb_sim *sim, int host) {
    return sim->config.link_channels + 2 * (host - sim->config.first_host);
}

static RB_APART RB_INLINE_CALLS void cross_access_link(rb_sim *sim, int channel, sim_packet *packet) {
    packet->record.path = rb_log_extend(sim->log, packet->record.path, channel);
    rb_links_offer(sim->links, channel, &packet->head, sim->now);
}

static bool has_hosts(const rb_sim *sim) {
    return RB_RARELY(sim->config.has_hosts);
}

static void deliver(rb_sim *sim, int channel, sim_packet *packet, enum rb_stop kind) {
    if (!packet->head.control || (sim->muted && kind != RB_SIGNAL)) {
        finish(sim, packet, RB_DELIVERED);
        return;
    }
    rb_event event = {
        .channel = channel,
        .value = packet->source,
        .payload = packet->payload,
        .payload_bytes = packet->head.frame_bytes - sim->config.header_bytes,
    };
    notify(sim, (notice){.kind = kind, .event = event, .message = packet});
}

static void arrive_at_node(rb_sim *sim, int node, int in_channel, sim_packet *packet) {
    if (node != packet->header.destination) {
        if (RB_RARELY(sim->config.host_bytes) && in_channel < 0)
            sim->config.host_bytes[(size_t)node * sim->config.nodes + packet->header.destination] +=
                packet->head.frame_bytes;
        forward(sim, node, in_channel, packet);
    } else if (!packet->head.control && has_hosts(sim)) {
        int host = sim->flows[packet->record.flow].destination;
        cross_access_link(sim, channel_from_host(sim, host) + 1, packet);
    } else {
        deliver(sim, in_channel, packet, RB_MESSAGE);
    }
}

static RB_INLINE_CALLS void on_arrived(void *context, int channel, rb_packet *head, double now) {
    rb_sim *sim = context;
    int node = sim->config.heads[channel];
    if (RB_RARELY(node < 0))
        deliver(sim, channel, (sim_packet *)head, RB_SIGNAL);
    else
        arrive_at_node(sim, node, channel < sim->config.link_channels ? channel : -1, (sim_packet *)head);
}

static void on_dropped(void *context, int channel, rb_packet *head, double now, enum rb_fate fate) {
    finish(context, (sim_packet *)head, fate);
}

static void on_level(void *context, int channel, int packets, double now) {
    rb_sim *sim = context;
    rb_switches_set_level(sim->switches, channel, packets);
}

static void on_watched_level(void *context, int channel, int packets, double now) {
    rb_sim *sim = context;
    on_level(sim, channel, packets, now);
    if (channel < sim->config.link_channels) {
        rb_event event = {.channel = channel, .value = packets};
        notify(sim, (notice){.kind = RB_QUEUE, .event = event});
    }
}

static void send_from_host(rb_sim *sim) {
    uint32_t seq;
    int index = rb_sources_take(sim->sources, &seq);
    const rb_flow *flow = &sim->flows[index];
    sim_packet *packet = new_packet(sim, flow->source, flow->destination, flow->size_bytes, false);
    packet->record = (rb_record){
        .sent = sim->now, .flow = index, .seq = seq, .states = 1, .payload_bytes = flow->size_bytes};
    packet->head.ecn = flow->ecn ? RB_CAPABLE : RB_NOT_CAPABLE;
    packet->header.flow = index;
    if (has_hosts(sim)) {
        int last_switch = sim->config.heads[channel_from_host(sim, flow->destination)];
        packet->header.destination = sim->config.circuits ? -1 : last_switch;
        packet->header.state = sim->config.circuits ? flow->destination : 0;
        cross_access_link(sim, channel_from_host(sim, flow->source), packet);
    } else {
        arrive_at_node(sim, flow->source, -1, packet);
    }
}

/* Counts a message, and says whether this instant has had too many. The limit leaves room for every node to
 * flood over links with no delay, which is the most that a sound algorithm does. */
static bool is_stuck(rb_sim *sim) {
    if (sim->instant != sim->now)
        sim->messages_in_instant = 0;
    sim->instant = sim->now;
    sim->messages_in_instant++;
    return sim->messages_in_instant > 200000 + 20ull * sim->config.nodes * sim->config.channels;
}

/* Runs events until the batch ends or one calls `interrupt`. Returns false if it came to `until` first. */
static RB_APART RB_INLINE_CALLS bool run_events(rb_sim *sim, double until) {
    rb_links *links = sim->links;
    const rb_sources *sources = sim->sources;
    double source_time = rb_sources_next(sources);
    sim->last_step = sim->steps | (BATCH_STEPS - 1);
    /* With no packet on its way, any event may be the run's last. */
    if (!sim->data_packets)
        interrupt(sim);
    for (;; sim->steps++) {
        double link_time = rb_links_next(links);
        if (link_time <= source_time) {
            if (link_time >= until)
                return false;
            sim->now = link_time;
            rb_links_step(links);
        } else {
            if (source_time >= until)
                return false;
            sim->now = source_time;
            send_from_host(sim);
            source_time = rb_sources_next(sources);
        }
        if (sim->steps >= sim->last_step)
            return true;
    }
}

enum rb_stop rb_sim_run(rb_sim *sim, double until, rb_event *event) {
    if (sim->lent)
        finish(sim, sim->lent, RB_DELIVERED);
    sim->lent = NULL;
    while (sim->notices_told == sim->notice_count) {
        sim->notices_told = sim->notice_count = 0;
        sim->steps++;
        if (sim->steps % BATCH_STEPS == 0 || rb_log_count(sim->log) >= BATCH_RECORDS)
            return RB_PAUSED;
        if (!sim->data_packets && sim->now >= sim->drain_from && until > sim->drain_from)
            return RB_DRAINED;
        if (!run_events(sim, until)) {
            sim->now = until;
            return RB_REACHED;
        }
    }
    const notice *news = &sim->notices[sim->notices_told++];
    *event = news->event;
    sim->lent = news->message;
    return news->message && is_stuck(sim) ? RB_STUCK : news->kind;
}

rb_sim *rb_sim_new(rb_sim_config config) {
    rb_sim *sim = rb_allocate(sizeof *sim);
    sim->config = config;
    sim->now = config.start;
    rb_hooks hooks = {
        .context = sim,
        .arrived = on_arrived,
        .dropped = on_dropped,
        .level = config.watch_queues ? on_watched_level : on_level,
    };
    sim->links = rb_links_new(config.channels, config.seed, hooks);
    rb_links_scale_control(sim->links, config.control_scale);
    sim->sources = rb_sources_new(NULL, 0, config.seed);
    sim->drain_from = INFINITY;
    sim->log = rb_log_new();
    sim->switches = rb_switches_new(config.nodes, config.channels, config.seed, on_notify, sim);
    return sim;
}

void rb_sim_begin(rb_sim *sim, const rb_flow *flows, int count) {
    rb_sources_free(sim->sources);
    sim->sources = rb_sources_new(flows, count, sim->config.seed);
    sim->flows = flows;
}

rb_fluid *rb_sim_pour(rb_sim *sim, const rb_flow *flows, int count, rb_tally *tally, double warmup_s,
                      bool paths) {
    rb_fluid_config config = {
        .nodes = sim->config.nodes,
        .channels = sim->config.channels,
        .link_channels = sim->config.link_channels,
        .first_host = sim->config.first_host,
        .ttl = sim->config.ttl,
        .flow_count = count,
        .heads = sim->config.heads,
        .flows = flows,
        .links = sim->links,
        .switches = sim->switches,
        .host_bytes = sim->config.host_bytes,
        .tally = tally,
        .paths = paths ? sim->log : NULL,
        .warmup_s = warmup_s,
        .has_hosts = sim->config.has_hosts,
    };
    return sim->fluid = rb_fluid_new(config, sim->now);
}

static void warn_fluid(rb_sim *sim, int destination) {
    if (sim->fluid)
        rb_fluid_foresee(sim->fluid, destination, sim->now);
}

void rb_sim_drain(rb_sim *sim, double from) {
    sim->drain_from = from;
}

static void free_packets(sim_packet *newest) {
    while (newest) {
        sim_packet *packet = newest;
        newest = packet->older;
        free(packet);
    }
}

void rb_sim_free(rb_sim *sim) {
    if (sim->fluid)
        rb_fluid_free(sim->fluid);
    free_packets(sim->newest);
    free_packets(sim->spare);
    rb_links_free(sim->links);
    rb_sources_free(sim->sources);
    rb_log_free(sim->log);
    rb_switches_free(sim->switches);
    free(sim->notices);
    free(sim);
}

void rb_sim_set_entry(rb_sim *sim, int node, int destination, int state, const rb_entry *entry) {
    warn_fluid(sim, destination);
    rb_switches_set_entry(sim->switches, node, destination, state, entry);
}

void rb_sim_send(rb_sim *sim, int node, int destination, int channel, int state, const char *payload,
                 int payload_bytes) {
    sim_packet *packet = new_packet(sim, node, destination, payload_bytes, true);
    memcpy(packet->payload, payload, payload_bytes);
    packet->header.state = state;
    packet->header.flow = ~((uint64_t)destination << 32 | node);
    if (channel < 0)
        forward(sim, node, -1, packet);
    else
        rb_links_offer(sim->links, channel, &packet->head, sim->now);
}

void rb_sim_shape(rb_sim *sim, int channel, rb_shape shape) {
    warn_fluid(sim, -1);
    rb_links_shape(sim->links, channel, shape, sim->now);
}

void rb_sim_follow(rb_sim *sim, int channel, const double *times_s, size_t count) {
    rb_links_follow(sim->links, channel, times_s, count, sim->now, sim->now);
}

void rb_sim_set_up(rb_sim *sim, int link, bool up) {
    warn_fluid(sim, -1);
    for (int channel = 2 * link; channel < 2 * link + 2; channel++) {
        rb_switches_set_up(sim->switches, channel, up);
        rb_links_set_up(sim->links, channel, up, sim->now);
    }
}

double rb_sim_now(const rb_sim *sim) {
    return sim->now;
}

void rb_sim_mute(rb_sim *sim) {
    sim->muted = true;
    sim->notices_told = sim->notice_count;
}

rb_counters rb_sim_channel(const rb_sim *sim, int channel) {
    rb_counters counters = rb_links_counters(sim->links, channel, sim->now);
    if (sim->fluid)
        rb_fluid_count(sim->fluid, channel, &counters, sim->now);
    return counters;
}

void rb_sim_counters(const rb_sim *sim, rb_counters *out) {
    for (int channel = 0; channel < sim->config.channels; channel++)
        out[channel] = rb_sim_channel(sim, channel);
}

rb_log *rb_sim_log(const rb_sim *sim) {
    return sim->log;
}

static uint32_t copy_path(const rb_log *from, rb_log *to, uint32_t path) {
    uint32_t parent;
    int32_t channel;
    if (!path)
        return 0;
    rb_log_paths(from, path, &parent, &channel, 1);
    return rb_log_extend(to, copy_path(from, to, parent), channel);
}

/* Packets that wander keep finding new paths, whose numbering would otherwise fill the memory. */
bool rb_sim_forget_paths(rb_sim *sim) {
    uint32_t parent;
    int32_t channel;
    size_t needed = sim->data_packets * sim->config.ttl;
    if (sim->fluid || rb_log_count(sim->log) || needed > UINT32_MAX - MANY_PATHS)
        return false;
    if (!rb_log_paths(sim->log, MANY_PATHS + needed, &parent, &channel, 1))
        return false;
    rb_log *fresh = rb_log_new();
    for (sim_packet *packet = sim->newest; packet; packet = packet->older)
        packet->record.path = copy_path(sim->log, fresh, packet->record.path);
    rb_log_free(sim->log);
    sim->log = fresh;
    return true;
}

void rb_sim_finish(rb_sim *sim) {
    for (sim_packet *packet = sim->newest; packet; packet = packet->older) {
        if (packet->head.control)
            continue;
        packet->record.ended = sim->now;
        packet->record.fate = RB_IN_FLIGHT;
        rb_log_add(sim->log, packet->record);
    }
}
