# The overlay on JGN II of Kashiwazaki et al., "An Adaptive Load Balancing for Network Traffic by Using
# One-way Delay". From the paper: the four sites, and 25.5 ms by Toyama against 29.7 ms by Yamanashi.
#
# Reconstructed, from what the paper says of its links alone:
# - Each path's delay is split evenly between its two links.
# - Each relay's half-duplex hub passed 3.0 Mbit/s of UDP payload and lost packets at 3.2, so the limit is
#   3.1 Mbit/s of payload. It is on Kochi's side, or a relay would send packets back to avoid it.
# - Near that limit the delay had a standard deviation of up to 26 ms. That takes a queue of 14 full packets
#   at the least, and 24 if every length is as likely; this one holds 20.
format: 1
nodes:
  - {name: Sapporo, latitude: 43.06, longitude: 141.35}
  - {name: Toyama, latitude: 36.70, longitude: 137.21}
  - {name: Yamanashi, latitude: 35.66, longitude: 138.57}
  - {name: Kochi, latitude: 33.56, longitude: 133.53}
links:
  - {ends: [Sapporo, Toyama], delay: 12.75ms, rate: unlimited}
  - {ends: [Sapporo, Yamanashi], delay: 14.85ms, rate: unlimited}
  - {ends: [Toyama, Kochi], delay: 12.75ms, rate: 3.1Mbps, queue: 20, overhead: -42}
  - {ends: [Yamanashi, Kochi], delay: 14.85ms, rate: 3.1Mbps, queue: 20, overhead: -42}
