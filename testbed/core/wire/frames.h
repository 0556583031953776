/* Reads and builds the frames that the wire carries.
 *
 * What the bits of an Ethernet address mean is defined only in controllers/openflow/frames.py, which hands
 * the wire its masks and addresses. Here an address is a plain 48-bit number.
 */
#pragma once
#include "../core.h"

/* The headers of a UDP or TCP frame, and the sequence number that a UDP flow's payload carries. */
typedef struct {
    uint32_t source_address;
    uint32_t destination_address;
    uint16_t source_port;
    uint16_t destination_port;
    bool tcp;
    bool has_seq; /* false if the payload is too short for one */
    uint32_t seq;
    uint64_t
        fingerprint; /* a hash of fields that differ from packet to packet, and that no switch can rewrite */
    uint32_t payload_bytes;
    uint8_t ecn; /* to send with */
} rb_datagram;

bool rb_frame_is_ipv4(const uint8_t *frame);
/* Where the IPv4 header begins, behind any VLAN tags and MPLS labels, or 0 if there is none. */
size_t rb_frame_ip_offset(const uint8_t *frame, size_t frame_bytes);
uint64_t rb_frame_destination(const uint8_t *frame);
void rb_frame_set_destination(uint8_t *frame, uint64_t address);
void rb_frame_set_source(uint8_t *frame, uint64_t address);

/* What forwarding reads of an IPv4 packet. */
typedef struct {
    uint64_t flow; /* a hash of the addresses, the protocol and, unless it is a fragment, the ports */
    uint32_t source_address;
    uint32_t destination_address;
    int ttl;
    bool tcp;
} rb_ip_fields;

bool rb_frame_read_ip(const uint8_t *frame, size_t frame_bytes, rb_ip_fields *fields); /* false if not IPv4 */
void rb_frame_set_ttl(uint8_t *frame, int ttl);                                        /* and the checksum */

/* These three read IPv6 too. */
uint8_t rb_frame_ecn(const uint8_t *frame, size_t frame_bytes);   /* an rb_ecn */
void rb_frame_mark(uint8_t *frame, size_t frame_bytes);           /* only for a frame that is capable */
uint64_t rb_frame_flow(const uint8_t *frame, size_t frame_bytes); /* a hash; 0 if the frame is not IP */

/* False unless the frame is a TCP segment with a payload. */
bool rb_frame_read_segment(const uint8_t *frame, size_t frame_bytes, rb_datagram *segment);
/* False unless the frame is UDP over IPv4 with no options, and is whole or a first fragment. */
bool rb_frame_read_datagram(const uint8_t *frame, size_t frame_bytes, rb_datagram *datagram);

/* Sends a flow's packet on a raw IP socket, with `real_s` as its timestamp. False if the kernel refuses it.
 */
bool rb_datagram_send(int raw_socket, rb_datagram datagram, int ttl, double real_s);
