/* Writes Ethernet frames to a pcap file, with times in nanoseconds. */
#pragma once
#include <stdio.h>

#include "../core.h"

/* NULL and errno on failure. A file that exists is never overwritten. */
FILE *rb_pcap_create(const char *path);

/* `clock_s` is on CLOCK_REALTIME. False if the write fails. */
bool rb_pcap_write(FILE *file, const uint8_t *frame, uint32_t frame_bytes, double clock_s);
