#include <unistd.h>

#include "fabric.h"

struct rb_fabric {
    const rb_wire_config *config;
    const rb_clock *clock;
    rb_links *links;
    rb_log *log;
    rb_wire_stats *stats;
    rb_switches *switches;
    rb_connection *connection;
    const rb_map *addresses;
    wire_packet *newest; /* of the tracked packets */
    uint64_t in_flight;
    double now; /* of the packet that is being forwarded */
    uint8_t token[RB_TOKEN_BYTES];
    int trace_fd;
};

static void tell(rb_fabric *fabric, rb_message message, const void *body, double now) {
    message.real_s = rb_to_real(fabric->clock, now);
    fabric->stats->unsent += !rb_connection_queue(fabric->connection, message, body);
}

static void on_notify(void *context, int in_channel, int channel, const rb_header *header) {
    rb_fabric *fabric = context;
    rb_message message = {
        .type = RB_NOTIFIED,
        .channel = channel,
        .in_channel = in_channel,
        .destination = header->destination,
        .state = header->state,
        .mark = header->mark,
        .value = header->control,
    };
    tell(fabric, message, NULL, fabric->now);
}

static void report_sighting(rb_fabric *fabric, rb_sighting sighting) {
    if (fabric->trace_fd >= 0 && write(fabric->trace_fd, &sighting, sizeof sighting) < 0)
        fabric->trace_fd = -1;
}

static void offer(rb_fabric *fabric, wire_packet *packet, int channel, double now) {
    bool on_path = channel < fabric->config->link_channels || fabric->config->first_host;
    if (packet->tracked && on_path) {
        packet->record.path = rb_log_extend(fabric->log, packet->record.path, channel);
        if (packet->header.state < 32)
            packet->record.states |= 1u << packet->header.state;
    }
    if (packet->traced)
        report_sighting(fabric, (rb_sighting){.channel = channel, .state = packet->header.state});
    rb_links_offer(fabric->links, channel, &packet->head, now);
}

void rb_fabric_end(rb_fabric *fabric, wire_packet *packet, enum rb_fate fate, double now) {
    if (!packet->tracked)
        return;
    packet->tracked = false;
    packet->record.ended = now - fabric->clock->origin;
    packet->record.fate = fate;
    rb_log_add(fabric->log, packet->record);
    fabric->in_flight--;
    if (packet->older)
        packet->older->newer = packet->newer;
    if (packet->newer)
        packet->newer->older = packet->older;
    else
        fabric->newest = packet->older;
}

static void drop(rb_fabric *fabric, wire_packet *packet, int in_channel, double now) {
    if (packet->traced)
        report_sighting(fabric, (rb_sighting){.channel = in_channel ^ 1, .dropped = true});
    rb_fabric_end(fabric, packet, RB_SWITCH_DROP, now);
    free(packet);
}

/* A frame that is not IPv4 keeps a TTL of 0, and no destination. */
static void read_header(const rb_fabric *fabric, wire_packet *packet) {
    rb_ip_fields ip;
    if (!rb_frame_read_ip(packet->bytes, packet->head.frame_bytes, &ip))
        return;
    packet->to = rb_find_address(fabric->addresses, ip.destination_address);
    packet->header = (rb_header){
        .flow = ip.flow,
        .destination = packet->to ? packet->to->node : -1,
        .ttl = ip.ttl,
        .tcp = ip.tcp,
        .control = packet->head.control,
    };
}

void rb_fabric_write_header(const rb_fabric *fabric, wire_packet *packet, int channel) {
    const rb_wire_config *config = fabric->config;
    const rb_header *header = &packet->header;
    bool between_switches = channel < config->link_channels;
    bool on_control_link = channel >= config->link_channels + 2 * config->hosts;
    if (on_control_link || (!between_switches && channel % 2 == 0))
        return;
    uint64_t carried = config->state_address | (uint64_t)header->mark << config->mark_shift | header->state;
    rb_frame_set_destination(packet->bytes, between_switches ? carried : packet->to->mac);
    rb_frame_set_source(packet->bytes, config->switch_address);
    rb_frame_set_ttl(packet->bytes, header->ttl);
}

void rb_fabric_admit(rb_fabric *fabric, wire_packet *packet, int channel, double now) {
    packet->head.control = false; /* a host cannot speak for a node */
    read_header(fabric, packet);
    size_t bytes = packet->head.frame_bytes;
    packet->traced = fabric->trace_fd >= 0 && bytes >= RB_TOKEN_BYTES &&
                     !memcmp(packet->bytes + bytes - RB_TOKEN_BYTES, fabric->token, RB_TOKEN_BYTES);
    if (packet->tracked) {
        packet->older = fabric->newest;
        if (packet->older)
            packet->older->newer = packet;
        fabric->newest = packet;
        fabric->in_flight++;
    }
    offer(fabric, packet, channel, now);
}

static void show_controller(rb_fabric *fabric, wire_packet *packet, rb_message message, double now) {
    rb_frame_set_ttl(packet->bytes, packet->header.ttl);
    message.body_bytes = packet->head.frame_bytes;
    tell(fabric, message, packet->bytes, now);
}

/* The order of the cases is that of the rules in controllers/openflow/pipeline.py. */
void rb_fabric_switch(rb_fabric *fabric, wire_packet *packet, int channel, int node, double now) {
    bool arrived = packet->to && packet->header.destination == node;
    int out = -1;
    fabric->stats->switched++;
    if (arrived && packet->head.control) {
        rb_message message = {.type = RB_ARRIVED, .node = node, .channel = channel};
        show_controller(fabric, packet, message, now);
    } else if (packet->header.ttl == 1 && fabric->config->traceable) {
        show_controller(fabric, packet, (rb_message){.type = RB_EXPIRED, .node = node}, now);
    } else if (arrived) {
        out = packet->to->channel;
    } else if (packet->to) {
        fabric->now = now;
        out = rb_switches_forward(fabric->switches, node, channel, &packet->header, now);
    }
    if (out < 0)
        drop(fabric, packet, channel, now);
    else
        offer(fabric, packet, out, now);
}

static void send_frame(rb_fabric *fabric, const rb_message *message, double now) {
    wire_packet *packet = rb_allocate(sizeof *packet + message->body_bytes);
    memcpy(packet->bytes, message + 1, message->body_bytes);
    packet->head.frame_bytes = message->body_bytes;
    rb_datagram datagram;
    packet->head.control = rb_frame_read_datagram(packet->bytes, message->body_bytes, &datagram) &&
                           datagram.destination_port == fabric->config->control_port;
    read_header(fabric, packet);
    packet->header.state = message->state;
    if (message->channel < 0)
        rb_fabric_switch(fabric, packet, -1, message->node, now);
    else
        offer(fabric, packet, message->channel, now);
}

static void obey(rb_fabric *fabric, const rb_message *message, double now) {
    if (message->type == RB_SET_ENTRY) {
        const rb_entry *entry = (const void *)(message + 1);
        rb_switches_set_entry(fabric->switches, message->node, message->destination, message->state, entry);
    } else if (message->type == RB_SEND) {
        send_frame(fabric, message, now);
    } else {
        rb_message echo = *message;
        echo.real_s = rb_read_clock(CLOCK_MONOTONIC) - message->real_s;
        fabric->stats->unsent += !rb_connection_queue(fabric->connection, echo, NULL);
    }
}

void rb_fabric_exchange(rb_fabric *fabric, bool read, double now) {
    if (read)
        rb_connection_receive(fabric->connection);
    for (const rb_message *message; (message = rb_connection_take(fabric->connection));)
        obey(fabric, message, now);
    rb_connection_send(fabric->connection);
}

struct pollfd rb_fabric_awaits(const rb_fabric *fabric) {
    return rb_connection_awaits(fabric->connection);
}

static void share_level(rb_queue *queue, int packets, double real_s) {
    __atomic_store_n(&queue->version, queue->version + 1, __ATOMIC_RELAXED);
    __atomic_thread_fence(__ATOMIC_RELEASE);
    queue->real_area += queue->packets * (real_s - queue->real_s);
    queue->real_s = real_s;
    queue->packets = packets;
    __atomic_store_n(&queue->version, queue->version + 1, __ATOMIC_RELEASE);
}

void rb_fabric_set_level(rb_fabric *fabric, int channel, int packets, double now) {
    rb_switches_set_level(fabric->switches, channel, packets);
    share_level(&fabric->config->queues[channel], packets, rb_to_real(fabric->clock, now));
    if (fabric->config->watch[channel])
        tell(fabric, (rb_message){.type = RB_LEVEL, .channel = channel, .value = packets}, NULL, now);
}

void rb_fabric_set_up(rb_fabric *fabric, int channel, bool up, double now) {
    if (channel >= fabric->config->link_channels)
        return;
    rb_switches_set_up(fabric->switches, channel, up);
    tell(fabric, (rb_message){.type = RB_PORT, .channel = channel, .value = up}, NULL, now);
}

void rb_fabric_trace(rb_fabric *fabric, const uint8_t *token, int fd) {
    memcpy(fabric->token, token, RB_TOKEN_BYTES);
    fabric->trace_fd = fd;
}

void rb_fabric_finish(rb_fabric *fabric, double now) {
    while (fabric->newest)
        rb_fabric_end(fabric, fabric->newest, RB_IN_FLIGHT, now);
}

uint64_t rb_fabric_in_flight(const rb_fabric *fabric) {
    return fabric->in_flight;
}

rb_fabric *rb_fabric_new(const rb_wire_config *config, const rb_map *addresses, const rb_clock *clock,
                         rb_links *links, rb_log *log, rb_wire_stats *stats) {
    rb_fabric *fabric = rb_allocate(sizeof *fabric);
    *fabric = (rb_fabric){
        .config = config,
        .addresses = addresses,
        .clock = clock,
        .links = links,
        .log = log,
        .stats = stats,
        .switches = rb_switches_new(config->nodes, config->link_channels, config->seed, on_notify, fabric),
        .connection = rb_connection_new(config->controller_fd),
        .trace_fd = -1,
    };
    return fabric;
}

void rb_fabric_free(rb_fabric *fabric) {
    rb_switches_free(fabric->switches);
    rb_connection_free(fabric->connection);
    free(fabric);
}
