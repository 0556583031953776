#include <arpa/inet.h>
#include <errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "../support.h"
#include "socket.h"

enum {
    /* Room for a frame of the usual MTU. At a power of two, all slots would compete for a few cache lines. */
    SLOT_BYTES = 1600,
    BLOCK_BYTES = 1 << 16,
    BLOCK_SLOTS = BLOCK_BYTES / SLOT_BYTES,
    BLOCKS = 102,
    SLOTS = BLOCKS * BLOCK_SLOTS,
    VLAN_BYTES = 4,
    SEND_BUFFER = 8 << 20,
    JUMBO_BUFFER = 16 << 20,
    LONGEST_FRAME = ETH_HLEN + ETH_MAX_MTU,
};

struct rb_socket {
    int fd;
    uint8_t *ring;
    unsigned slot;
    uint64_t missed;
    int jumbo_bytes; /* the length of the oldest frame, if it has been read into `jumbo` */
    uint8_t jumbo[VLAN_BYTES + LONGEST_FRAME];
};

static bool set_option(int fd, int level, int name, int value) {
    return !setsockopt(fd, level, name, &value, sizeof value);
}

/* Gives the socket its ring and starts it listening. MAP_FAILED and errno on failure. */
static void *map_ring(int fd, bool outgoing) {
    struct tpacket_req ring = {
        .tp_block_size = BLOCK_BYTES,
        .tp_block_nr = BLOCKS,
        .tp_frame_size = SLOT_BYTES,
        .tp_frame_nr = SLOTS,
    };
    struct sockaddr_ll everywhere = {.sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_ALL)};
    /* Version 3 of the ring hands frames over in blocks, a millisecond late at best. */
    bool ready = set_option(fd, SOL_PACKET, PACKET_VERSION, TPACKET_V2) &&
                 set_option(fd, SOL_PACKET, PACKET_RESERVE, VLAN_BYTES) &&
                 set_option(fd, SOL_PACKET, PACKET_COPY_THRESH, 1) &&
                 set_option(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, !outgoing) &&
                 !setsockopt(fd, SOL_PACKET, PACKET_RX_RING, &ring, sizeof ring) &&
                 !bind(fd, (struct sockaddr *)&everywhere, sizeof everywhere);
    return ready ? mmap(NULL, BLOCKS * BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0) : MAP_FAILED;
}

rb_socket *rb_socket_new(bool outgoing) {
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return NULL;
    /* Only the machine's own root may pass the machine's limits. */
    if (!set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, SEND_BUFFER))
        set_option(fd, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER);
    if (!set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, JUMBO_BUFFER))
        set_option(fd, SOL_SOCKET, SO_RCVBUF, JUMBO_BUFFER);
    void *ring = map_ring(fd, outgoing);
    if (ring == MAP_FAILED) {
        int cause = errno;
        close(fd);
        errno = cause;
        return NULL;
    }
    rb_socket *sock = rb_allocate(sizeof *sock);
    sock->fd = fd;
    sock->ring = ring;
    return sock;
}

void rb_socket_free(rb_socket *sock) {
    munmap(sock->ring, BLOCKS * BLOCK_BYTES);
    close(sock->fd);
    free(sock);
}

int rb_socket_fd(const rb_socket *sock) {
    return sock->fd;
}

static struct tpacket2_hdr *oldest_slot(rb_socket *sock) {
    return (void *)(sock->ring + sock->slot / BLOCK_SLOTS * BLOCK_BYTES +
                    sock->slot % BLOCK_SLOTS * SLOT_BYTES);
}

/* A frame that is too long for a slot is cut short there, and queued whole on the socket if it has room.
 * Without that copy the frame is lost, and gets the length 0. */
static void take_jumbo(rb_socket *sock, rb_frame *frame, bool copied) {
    if (copied && !sock->jumbo_bytes)
        sock->jumbo_bytes = recv(sock->fd, sock->jumbo + VLAN_BYTES, LONGEST_FRAME, 0);
    frame->bytes = sock->jumbo + VLAN_BYTES;
    frame->length = sock->jumbo_bytes > 0 ? sock->jumbo_bytes : 0;
    sock->missed += !frame->length;
}

bool rb_socket_peek(rb_socket *sock, rb_frame *frame) {
    struct tpacket2_hdr *head = oldest_slot(sock);
    uint32_t status = __atomic_load_n(&head->tp_status, __ATOMIC_ACQUIRE);
    if (!(status & TP_STATUS_USER))
        return false;
    struct sockaddr_ll *from = (void *)((uint8_t *)head + TPACKET_ALIGN(sizeof *head));
    *frame = (rb_frame){
        .bytes = (uint8_t *)head + head->tp_mac,
        .length = head->tp_snaplen,
        .ifindex = from->sll_ifindex,
        .clock_s = head->tp_sec + head->tp_nsec * 1e-9,
        .outgoing = from->sll_pkttype == PACKET_OUTGOING,
    };
    if (head->tp_len > head->tp_snaplen)
        take_jumbo(sock, frame, status & TP_STATUS_COPY);
    /* The kernel takes a VLAN tag out of its frame, so put it back behind the two addresses. */
    if (status & TP_STATUS_VLAN_VALID && frame->length) {
        uint16_t tag[] = {htons(head->tp_vlan_tpid), htons(head->tp_vlan_tci)};
        frame->bytes = memmove(frame->bytes - VLAN_BYTES, frame->bytes, 2 * ETH_ALEN);
        memcpy(frame->bytes + 2 * ETH_ALEN, tag, VLAN_BYTES);
        frame->length += VLAN_BYTES;
    }
    return true;
}

void rb_socket_pop(rb_socket *sock) {
    __atomic_store_n(&oldest_slot(sock)->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    sock->jumbo_bytes = 0;
    sock->slot = (sock->slot + 1) % SLOTS;
}

int rb_socket_send(rb_socket *sock, const rb_frame *frames, int count) {
    struct mmsghdr messages[count];
    struct sockaddr_ll places[count];
    struct iovec parts[count];
    for (int index = 0; index < count; index++) {
        places[index] = (struct sockaddr_ll){.sll_family = AF_PACKET, .sll_ifindex = frames[index].ifindex};
        parts[index] = (struct iovec){.iov_base = frames[index].bytes, .iov_len = frames[index].length};
        messages[index].msg_hdr = (struct msghdr){
            .msg_name = &places[index],
            .msg_namelen = sizeof places[index],
            .msg_iov = &parts[index],
            .msg_iovlen = 1,
        };
    }
    int failed = 0;
    for (int done = 0; done < count;) {
        int sent = sendmmsg(sock->fd, messages + done, count - done, 0);
        failed += sent <= 0;
        done += sent <= 0 ? 1 : sent;
    }
    return failed;
}

uint64_t rb_socket_missed(rb_socket *sock) {
    struct tpacket_stats since_last_call = {0};
    socklen_t size = sizeof since_last_call;
    getsockopt(sock->fd, SOL_PACKET, PACKET_STATISTICS, &since_last_call, &size);
    sock->missed += since_last_call.tp_drops;
    return sock->missed;
}
