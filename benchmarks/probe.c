/* probe FROM TO RATE COUNT: sends COUNT small frames a steady RATE a second on one interface, and listens on
 * another. It writes doubles: the seconds that sending took, then the delay of each frame that arrived.
 * Arrivals are timed by the kernel, so the probe's own lateness is no part of a delay. They come through a
 * ring, which keeps the probe quicker than the link. Sending has none: it would retry what a link refuses.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <err.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum {
    BATCH = 64,
    FRAME_BYTES = 64,
    STAMP = 16,
    TYPE = 0x88b5,
    SILENCE_MS = 300,
};
enum {
    SLOT_BYTES = 256,
    SLOTS = 1 << 15,
    BLOCK_BYTES = 1 << 16,
};

typedef struct {
    int fd;
    char *slots;
    long next;
} ring;

static double *delays;
static long arrived, count;

static double since(struct timespec from, struct timespec to) {
    return to.tv_sec - from.tv_sec + (to.tv_nsec - from.tv_nsec) * 1e-9;
}

static struct timespec now(void) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return time;
}

static int open_socket(const char *interface, int type) {
    int fd = socket(AF_PACKET, SOCK_RAW, 0);
    int room = 64 << 20;
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(type),
        .sll_ifindex = if_nametoindex(interface),
    };
    if (fd < 0 || !address.sll_ifindex || bind(fd, (void *)&address, sizeof address) ||
        setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &room, sizeof room))
        err(1, "%s", interface);
    return fd;
}

static ring open_ring(int fd) {
    int version = TPACKET_V2;
    struct tpacket_req shape = {
        .tp_block_size = BLOCK_BYTES,
        .tp_block_nr = SLOTS * SLOT_BYTES / BLOCK_BYTES,
        .tp_frame_size = SLOT_BYTES,
        .tp_frame_nr = SLOTS,
    };
    if (setsockopt(fd, SOL_PACKET, PACKET_VERSION, &version, sizeof version) ||
        setsockopt(fd, SOL_PACKET, PACKET_RX_RING, &shape, sizeof shape))
        err(1, "ring");
    char *slots = mmap(NULL, SLOTS * SLOT_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (slots == MAP_FAILED)
        err(1, "ring");
    return (ring){.fd = fd, .slots = slots};
}

static struct tpacket2_hdr *slot(const ring *in) {
    return (void *)(in->slots + in->next % SLOTS * SLOT_BYTES);
}

static void collect(ring *in) {
    for (; __atomic_load_n(&slot(in)->tp_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER; in->next++) {
        struct tpacket2_hdr *head = slot(in);
        struct timespec sent;
        memcpy(&sent, (char *)head + head->tp_mac + STAMP, sizeof sent);
        struct timespec seen = {.tv_sec = head->tp_sec, .tv_nsec = head->tp_nsec};
        if (arrived < count)
            delays[arrived++] = since(sent, seen);
        __atomic_store_n(&head->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    }
}

int main(int argc, char **argv) {
    if (argc != 5)
        errx(2, "usage: probe FROM TO RATE COUNT");
    int out = open_socket(argv[1], 0);
    ring in = open_ring(open_socket(argv[2], TYPE));
    double rate = atof(argv[3]);
    count = atol(argv[4]);
    delays = calloc(count, sizeof *delays);
    if (!delays)
        err(1, "calloc");
    prctl(PR_SET_TIMERSLACK, 1);
    unsigned char frame[FRAME_BYTES] = {2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, TYPE >> 8, TYPE & 0xff};
    struct iovec part = {.iov_base = frame, .iov_len = sizeof frame};
    struct mmsghdr messages[BATCH];
    for (int i = 0; i < BATCH; i++)
        messages[i].msg_hdr = (struct msghdr){.msg_iov = &part, .msg_iovlen = 1};
    struct timespec began = now();
    for (long sent = 0; sent < count;) {
        struct timespec time = now();
        long due = since(began, time) * rate + 1;
        long batch = (due < count ? due : count) - sent;
        if (batch <= 0) {
            usleep(50);
            continue;
        }
        if (batch > BATCH)
            batch = BATCH;
        memcpy(frame + STAMP, &time, sizeof time);
        int taken = sendmmsg(out, messages, batch, 0);
        sent += taken > 0 ? taken : 1; /* a frame that the link refuses is lost */
        collect(&in);
    }
    double took = since(began, now());
    struct pollfd readable = {.fd = in.fd, .events = POLLIN};
    while (poll(&readable, 1, SILENCE_MS) > 0)
        collect(&in);
    fwrite(&took, sizeof took, 1, stdout);
    fwrite(delays, sizeof *delays, arrived, stdout);
}
