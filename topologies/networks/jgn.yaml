# The overlay on JGN II of Kashiwazaki et al., "An Adaptive Load Balancing for Network Traffic by Using
# One-way Delay". From the paper: the four sites, and a half-duplex hub at each relay.
#
# Reconstructed, from what the paper says of its links alone:
# - A hub passed 3.0 Mbit/s of UDP payload and lost packets at 3.2, so the limit is 3.1 Mbit/s of payload. That
#   is what was left of 10 Mbit/s after collisions, and after each packet had crossed the hub twice.
#   It is on Kochi's side, or a relay would send packets back to avoid it.
# - A hub had almost no buffer (section 4.2). The least that lets a steady 3.0 Mbit/s pass beside the probes
#   is 3 frames: one being sent, a probe, and the next.
# - The paths' 25.5 ms by Toyama and 29.7 ms by Yamanashi are measured totals. Sending 1,470 bytes takes 3.8 ms
#   of each, and the rest is split evenly between the path's two links.
format: 3
nodes:
  - {name: Sapporo, latitude: 43.06, longitude: 141.35}
  - {name: Toyama, latitude: 36.70, longitude: 137.21}
  - {name: Yamanashi, latitude: 35.66, longitude: 138.57}
  - {name: Kochi, latitude: 33.56, longitude: 133.53}
links:
  - {ends: [Sapporo, Toyama], delay: 10.85ms, rate: unlimited}
  - {ends: [Sapporo, Yamanashi], delay: 12.95ms, rate: unlimited}
  - {ends: [Toyama, Kochi], delay: 10.85ms, rate: 3.1Mbps, duplex: half, queue: 3, overhead: -42}
  - {ends: [Yamanashi, Kochi], delay: 12.95ms, rate: 3.1Mbps, duplex: half, queue: 3, overhead: -42}
