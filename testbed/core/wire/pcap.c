#include <math.h>

#include "pcap.h"

#define NANOSECOND_MAGIC 0xa1b23c4d
#define LINK_TYPE_ETHERNET 1

typedef struct {
    uint32_t magic;
    uint16_t major_version;
    uint16_t minor_version;
    uint32_t reserved[2];
    uint32_t longest_frame_bytes;
    uint32_t link_type;
} file_header;

typedef struct {
    uint32_t seconds;
    uint32_t nanoseconds;
    uint32_t captured_bytes;
    uint32_t original_bytes;
} frame_header;

FILE *rb_pcap_create(const char *path) {
    file_header header = {
        .magic = NANOSECOND_MAGIC,
        .major_version = 2,
        .minor_version = 4,
        .longest_frame_bytes = UINT16_MAX,
        .link_type = LINK_TYPE_ETHERNET,
    };
    FILE *file = fopen(path, "wxe");
    return file && fwrite(&header, sizeof header, 1, file) ? file : NULL;
}

bool rb_pcap_write(FILE *file, const uint8_t *frame, uint32_t frame_bytes, double clock_s) {
    frame_header header = {
        .seconds = clock_s,
        .nanoseconds = fmod(clock_s, 1) * 1e9,
        .captured_bytes = frame_bytes,
        .original_bytes = frame_bytes,
    };
    return fwrite(&header, sizeof header, 1, file) && fwrite(frame, frame_bytes, 1, file);
}
