#include <arpa/inet.h>
#include <math.h>
#include <net/ethernet.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <string.h>
#include <sys/socket.h>

#include "frames.h"

/* The start of a flow's IP packet. The payload begins as iperf3's does, so one reader serves both senders. */
typedef struct {
    struct iphdr ip;
    struct udphdr udp;
    uint32_t seconds;
    uint32_t microseconds;
    uint32_t seq;
} flow_packet;

enum {
    TAG_BYTES = 4,
    IPV6_ECN_BYTE = ETH_HLEN + 1,
    IPV6_ECN_SHIFT = 4,
    HEADER_BYTES = sizeof(struct iphdr) + sizeof(struct udphdr),
    PLAIN_IP_WORDS = sizeof(struct iphdr) / 4, /* the length of an IP header with no options */
};

static uint16_t read_16(const uint8_t *field) {
    return field[0] << 8 | field[1];
}

bool rb_frame_is_ipv4(const uint8_t *frame) {
    return read_16(frame + offsetof(struct ether_header, ether_type)) == ETHERTYPE_IP;
}

size_t rb_frame_ip_offset(const uint8_t *frame, size_t frame_bytes) {
    size_t at = ETH_HLEN;
    uint16_t type = read_16(frame + offsetof(struct ether_header, ether_type));
    for (; (type == ETH_P_8021Q || type == ETH_P_8021AD) && at + TAG_BYTES < frame_bytes; at += TAG_BYTES)
        type = read_16(frame + at + 2);
    /* The last label has its bottom bit set, and does not say what follows. */
    for (; type == ETH_P_MPLS_UC && at + TAG_BYTES < frame_bytes; at += TAG_BYTES)
        if (frame[at + 2] & 1)
            type = frame[at + TAG_BYTES] >> 4 == IPVERSION ? ETHERTYPE_IP : 0;
    return type == ETHERTYPE_IP ? at : 0;
}

uint64_t rb_frame_destination(const uint8_t *frame) {
    const uint8_t *field = frame + offsetof(struct ether_header, ether_dhost);
    uint64_t address = 0;
    for (int at = 0; at < ETH_ALEN; at++)
        address = address << 8 | field[at];
    return address;
}

static void write_address(uint8_t *field, uint64_t address) {
    for (int at = 0; at < ETH_ALEN; at++)
        field[at] = address >> 8 * (ETH_ALEN - 1 - at);
}

void rb_frame_set_destination(uint8_t *frame, uint64_t address) {
    write_address(frame + offsetof(struct ether_header, ether_dhost), address);
}

void rb_frame_set_source(uint8_t *frame, uint64_t address) {
    write_address(frame + offsetof(struct ether_header, ether_shost), address);
}

/* The ports as they lie at `offset`, or 0 if the packet has none. */
static uint32_t read_ports(const uint8_t *packet, size_t bytes, size_t offset, uint8_t protocol) {
    uint32_t ports = 0;
    if ((protocol == IPPROTO_TCP || protocol == IPPROTO_UDP) && bytes >= offset + sizeof ports)
        memcpy(&ports, packet + offset, sizeof ports);
    return ports;
}

static uint64_t hash_ipv4(const uint8_t *packet, size_t bytes) {
    struct iphdr ip;
    memcpy(&ip, packet, sizeof ip);
    bool is_fragment = ntohs(ip.frag_off) & (IP_MF | IP_OFFMASK);
    uint32_t ports = is_fragment ? 0 : read_ports(packet, bytes, 4 * ip.ihl, ip.protocol);
    return rb_random_new((uint64_t)ip.saddr << 32 | ip.daddr, (uint64_t)ip.protocol << 32 | ports).state;
}

static uint64_t hash_ipv6(const uint8_t *packet, size_t bytes) {
    uint8_t protocol = packet[offsetof(struct ip6_hdr, ip6_nxt)];
    uint64_t hash = (uint64_t)protocol << 32 | read_ports(packet, bytes, sizeof(struct ip6_hdr), protocol);
    uint64_t addresses[4];
    memcpy(addresses, packet + offsetof(struct ip6_hdr, ip6_src), sizeof addresses);
    for (int part = 0; part < 4; part++)
        hash = rb_random_new(hash, addresses[part]).state;
    return hash;
}

static bool is_ipv6(const uint8_t *frame, size_t frame_bytes) {
    return read_16(frame + offsetof(struct ether_header, ether_type)) == ETHERTYPE_IPV6 &&
           frame_bytes >= ETH_HLEN + sizeof(struct ip6_hdr);
}

uint64_t rb_frame_flow(const uint8_t *frame, size_t frame_bytes) {
    if (is_ipv6(frame, frame_bytes))
        return hash_ipv6(frame + ETH_HLEN, frame_bytes - ETH_HLEN);
    size_t ip = rb_frame_ip_offset(frame, frame_bytes);
    return ip && frame_bytes >= ip + sizeof(struct iphdr) ? hash_ipv4(frame + ip, frame_bytes - ip) : 0;
}

bool rb_frame_read_ip(const uint8_t *frame, size_t frame_bytes, rb_ip_fields *fields) {
    struct iphdr ip;
    if (!rb_frame_is_ipv4(frame) || frame_bytes < ETH_HLEN + sizeof ip)
        return false;
    memcpy(&ip, frame + ETH_HLEN, sizeof ip);
    *fields = (rb_ip_fields){
        .flow = hash_ipv4(frame + ETH_HLEN, frame_bytes - ETH_HLEN),
        .source_address = ntohl(ip.saddr),
        .destination_address = ntohl(ip.daddr),
        .ttl = ip.ttl,
        .tcp = ip.protocol == IPPROTO_TCP,
    };
    return true;
}

/* Sets a byte of an IP header. The checksum is updated as in RFC 1624, so one that was wrong stays wrong. */
static void set_ip_byte(uint8_t *header, size_t offset, uint8_t value) {
    const uint8_t *word = header + offset / 2 * 2;
    uint8_t *checksum = header + offsetof(struct iphdr, check);
    uint32_t sum = (uint16_t)~read_16(checksum) + (uint16_t)~read_16(word);
    header[offset] = value;
    sum += read_16(word);
    while (sum > UINT16_MAX)
        sum = (sum & UINT16_MAX) + (sum >> 16);
    checksum[0] = ~sum >> 8;
    checksum[1] = ~sum;
}

void rb_frame_set_ttl(uint8_t *frame, int ttl) {
    set_ip_byte(frame + ETH_HLEN, offsetof(struct iphdr, ttl), ttl);
}

uint8_t rb_frame_ecn(const uint8_t *frame, size_t frame_bytes) {
    if (is_ipv6(frame, frame_bytes))
        return IPTOS_ECN(frame[IPV6_ECN_BYTE] >> IPV6_ECN_SHIFT);
    size_t ip = rb_frame_ip_offset(frame, frame_bytes);
    bool whole = ip && frame_bytes >= ip + sizeof(struct iphdr);
    return whole ? IPTOS_ECN(frame[ip + offsetof(struct iphdr, tos)]) : RB_NOT_CAPABLE;
}

void rb_frame_mark(uint8_t *frame, size_t frame_bytes) {
    if (is_ipv6(frame, frame_bytes)) {
        frame[IPV6_ECN_BYTE] |= RB_MARKED << IPV6_ECN_SHIFT;
        return;
    }
    uint8_t *header = frame + rb_frame_ip_offset(frame, frame_bytes);
    set_ip_byte(header, offsetof(struct iphdr, tos), header[offsetof(struct iphdr, tos)] | RB_MARKED);
}

bool rb_frame_read_segment(const uint8_t *frame, size_t frame_bytes, rb_datagram *segment) {
    struct {
        struct iphdr ip;
        struct tcphdr tcp;
    } packet;
    size_t ip = rb_frame_ip_offset(frame, frame_bytes);
    if (!ip || frame_bytes < ip + sizeof packet)
        return false;
    memcpy(&packet, frame + ip, sizeof packet);
    int payload_bytes = ntohs(packet.ip.tot_len) - 4 * (PLAIN_IP_WORDS + packet.tcp.doff);
    if (packet.ip.ihl != PLAIN_IP_WORDS || packet.ip.protocol != IPPROTO_TCP || payload_bytes <= 0)
        return false;
    *segment = (rb_datagram){
        .source_address = ntohl(packet.ip.saddr),
        .destination_address = ntohl(packet.ip.daddr),
        .source_port = ntohs(packet.tcp.source),
        .destination_port = ntohs(packet.tcp.dest),
        .tcp = true,
        .has_seq = true,
        /* Linux gives each segment of a connection the next IP id, even one that repeats another's bytes. */
        .fingerprint = rb_random_new((uint64_t)packet.tcp.seq << 32 | packet.tcp.ack_seq, packet.ip.id).state,
        .payload_bytes = payload_bytes,
    };
    return true;
}

bool rb_frame_read_datagram(const uint8_t *frame, size_t frame_bytes, rb_datagram *datagram) {
    size_t ip = rb_frame_ip_offset(frame, frame_bytes);
    if (!ip || frame_bytes < ip + HEADER_BYTES)
        return false;
    /* A copy, because the IP header lies unaligned behind the Ethernet header. */
    flow_packet packet = {0};
    bool has_seq = frame_bytes >= ip + sizeof packet;
    memcpy(&packet, frame + ip, has_seq ? sizeof packet : HEADER_BYTES);
    bool plain_udp = packet.ip.version == IPVERSION && packet.ip.ihl == PLAIN_IP_WORDS;
    plain_udp &= packet.ip.protocol == IPPROTO_UDP && ntohs(packet.udp.len) >= sizeof packet.udp;
    if (!plain_udp || ntohs(packet.ip.frag_off) & IP_OFFMASK)
        return false;
    uint64_t sent_at = (uint64_t)packet.seconds << 32 | packet.microseconds;
    *datagram = (rb_datagram){
        .source_address = ntohl(packet.ip.saddr),
        .destination_address = ntohl(packet.ip.daddr),
        .source_port = ntohs(packet.udp.source),
        .destination_port = ntohs(packet.udp.dest),
        .has_seq = has_seq,
        .seq = ntohl(packet.seq),
        .fingerprint = rb_random_new(sent_at, (uint64_t)packet.seq << 16 | packet.ip.id).state,
        .payload_bytes = ntohs(packet.udp.len) - sizeof packet.udp,
    };
    return true;
}

bool rb_datagram_send(int raw_socket, rb_datagram datagram, int ttl, double real_s) {
    size_t length = fmin(HEADER_BYTES + datagram.payload_bytes, ETH_DATA_LEN);
    /* The kernel fills in the IP header's length and checksum. */
    flow_packet start = {
        .ip.version = IPVERSION,
        .ip.ihl = PLAIN_IP_WORDS,
        .ip.tos = datagram.ecn,
        .ip.ttl = ttl,
        .ip.protocol = IPPROTO_UDP,
        .ip.saddr = htonl(datagram.source_address),
        .ip.daddr = htonl(datagram.destination_address),
        .udp.source = htons(datagram.source_port),
        .udp.dest = htons(datagram.destination_port),
        .udp.len = htons(length - sizeof start.ip),
        .seconds = htonl((uint32_t)real_s),
        .microseconds = htonl((uint32_t)(fmod(real_s, 1) * 1e6)),
        .seq = htonl(datagram.seq),
    };
    uint8_t bytes[ETH_DATA_LEN] = {0};
    memcpy(bytes, &start, sizeof start);
    struct sockaddr_in to = {.sin_family = AF_INET, .sin_addr.s_addr = start.ip.daddr};
    return sendto(raw_socket, bytes, length, MSG_DONTWAIT, (struct sockaddr *)&to, sizeof to) >= 0;
}
