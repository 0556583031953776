"""The Internet checksum of RFC 1071, which IP, ICMP, RSVP and OSPF share."""


def checksum(data: bytes) -> int:
    """It is 0 over data that holds its own."""
    # Adding 16-bit words with end-around carry is taking the whole number modulo 0xFFFF.
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF
