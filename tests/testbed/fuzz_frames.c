/* libFuzzer's target for the wire's frame parser, which reads whatever a host sends, as root.
 * `make fuzz` runs it. The calls are those that loop.c, fabric.c, stamper.c and the qdiscs make. */
#include <assert.h>
#include <net/ethernet.h>

#include "../../testbed/core/support.h"
#include "../../testbed/core/wire/frames.h"

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t bytes) {
    if (bytes < ETH_HLEN) /* The wire drops these unread. */
        return 0;
    uint8_t *frame = memcpy(malloc(bytes), input, bytes);
    assert(rb_frame_ip_offset(frame, bytes) <= bytes);
    uint8_t ecn = rb_frame_ecn(frame, bytes);
    rb_frame_flow(frame, bytes);
    rb_datagram datagram;
    if (rb_frame_read_datagram(frame, bytes, &datagram) || rb_frame_read_segment(frame, bytes, &datagram))
        assert(datagram.payload_bytes <= UINT16_MAX);
    if (ecn != RB_NOT_CAPABLE) {
        rb_frame_mark(frame, bytes);
        assert(rb_frame_ecn(frame, bytes) == RB_MARKED);
    }
    rb_ip_fields before, after;
    if (rb_frame_read_ip(frame, bytes, &before)) {
        rb_frame_set_destination(frame, 1);
        rb_frame_set_source(frame, 2);
        rb_frame_set_ttl(frame, 7);
        assert(rb_frame_read_ip(frame, bytes, &after) && after.ttl == 7 && rb_frame_destination(frame) == 1);
        assert(after.destination_address == before.destination_address);
    }
    free(frame);
    return 0;
}
