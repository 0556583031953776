/* A frame that the wire holds. */
#pragma once
#include "../support.h"
#include "../switches.h"
#include "frames.h"
#include "timing.h"
#include "tracker.h"

typedef struct wire_packet {
    rb_packet head;
    bool tracked; /* it is a data packet of a flow, and `id` is valid */
    rb_packet_id id;
    /* The rest is for native switches. They keep the header here, and write it only where a frame is seen. */
    bool traced;
    rb_header header;
    const rb_address *to; /* NULL if no node has the frame's destination address */
    rb_record record;
    struct wire_packet *older, *newer; /* the list of tracked packets */
    uint8_t bytes[];
} wire_packet;

/* NULL if no node has that address. */
static inline const rb_address *rb_find_address(const rb_map *addresses, uint32_t ip) {
    return (const rb_address *)(uintptr_t)rb_map_get(addresses, ip);
}
