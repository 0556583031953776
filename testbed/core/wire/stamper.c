#include "../flowlets.h"
#include "loop.h"

struct rb_stamper {
    const rb_wire_config *config;
    rb_connection *connection;
    rb_random random;
    const rb_map *addresses;
    rb_switches *switches;
    bool keeps_flowlets;
    rb_flowlets flowlets;
    int count;
    uint64_t stamps[];
};

rb_stamper *rb_stamper_new(const rb_wire_config *config, const rb_map *addresses, rb_switches *switches,
                           const uint64_t *stamps, int count) {
    rb_stamper *stamper = rb_allocate(sizeof *stamper + count * sizeof *stamps);
    stamper->config = config;
    stamper->addresses = addresses;
    stamper->switches = switches;
    stamper->connection = rb_connection_new(config->controller_fd);
    stamper->random = rb_random_new(config->seed, UINT64_MAX);
    stamper->count = count;
    memcpy(stamper->stamps, stamps, count * sizeof *stamps);
    rb_stamper_read_entries(stamper);
    return stamper;
}

void rb_stamper_free(rb_stamper *stamper) {
    rb_connection_free(stamper->connection);
    free(stamper->flowlets.cells);
    free(stamper);
}

struct pollfd rb_stamper_awaits(const rb_stamper *stamper) {
    return rb_connection_awaits(stamper->connection);
}

void rb_stamper_read_entries(rb_stamper *stamper) {
    rb_connection_receive(stamper->connection);
    for (const rb_message *message; (message = rb_connection_take(stamper->connection));) {
        const rb_entry *entry = (const void *)(message + 1);
        rb_switches_set_entry(stamper->switches, message->node, message->destination, message->state, entry);
        stamper->keeps_flowlets |= entry->flowlet_gap_s > 0;
    }
}

static double draw(rb_stamper *stamper, const wire_packet *packet, int channel, int node, double now) {
    const rb_wire_config *config = stamper->config;
    rb_ip_fields ip;
    if (!stamper->keeps_flowlets || !rb_frame_read_ip(packet->bytes, packet->head.frame_bytes, &ip))
        return rb_random_uniform(&stamper->random);
    const rb_address *to = rb_find_address(stamper->addresses, ip.destination_address);
    uint64_t carried = channel < config->link_channels ? rb_frame_destination(packet->bytes) : 0;
    const rb_entry *entry =
        to ? rb_switches_entry(stamper->switches, node, to->node, carried & config->state_mask) : NULL;
    if (!entry || !entry->flowlet_gap_s || (entry->tcp_only && !ip.tcp))
        return rb_random_uniform(&stamper->random);
    return rb_flowlets_draw(&stamper->flowlets, node, ip.flow, entry->flowlet_gap_s, &stamper->random, now);
}

void rb_stamper_stamp(rb_stamper *stamper, wire_packet *packet, int channel, int node, double now) {
    if (rb_frame_is_ipv4(packet->bytes)) {
        int bucket = draw(stamper, packet, channel, node, now) * stamper->count;
        rb_frame_set_source(packet->bytes, stamper->stamps[bucket]);
    }
}
