# Reconstructed: the network of Munetomo, Takai and Sato, "A Load Sharing Mechanism of Adaptive Routing
# Algorithms". The paper's figure is lost. This one was drawn, before any algorithm ran on it, to fit the text:
# - Links run at 4.5 or 1.5 Mbit/s, and nodes 1, 3, 7, 11, 12 and 17 send to all nodes.
# - Routes of fewest hops crowd onto 11-13-18 and leave 11-12-15-16-17-18 lightly used.
# The other links, which of them are fast, the delays and the queues are assumptions.
format: 3
nodes:
  - {name: 1, position: [0, 3]}
  - {name: 2, position: [1, 5]}
  - {name: 3, position: [2, 3]}
  - {name: 4, position: [1, 1]}
  - {name: 5, position: [3, 5]}
  - {name: 6, position: [3, 1]}
  - {name: 7, position: [4, 3]}
  - {name: 8, position: [4.5, 5]}
  - {name: 9, position: [5, 1]}
  - {name: 10, position: [6, 5]}
  - {name: 11, position: [6, 3]}
  - {name: 12, position: [7, 1]}
  - {name: 13, position: [8.5, 3]}
  - {name: 14, position: [10.5, 5]}
  - {name: 15, position: [8.3, 0.5]}
  - {name: 16, position: [9.7, 0.5]}
  - {name: 17, position: [11, 1]}
  - {name: 18, position: [11, 3]}
  - {name: 19, position: [12.5, 5]}
  - {name: 20, position: [13, 3]}
links:
  - {ends: [1, 3], rate: 4.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [3, 7], rate: 4.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [7, 11], rate: 4.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [11, 12], rate: 4.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [1, 2], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [1, 4], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [2, 5], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [3, 5], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [3, 6], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [4, 6], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [5, 8], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [6, 9], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [7, 8], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [7, 9], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [8, 10], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [9, 12], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [10, 11], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [11, 13], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [13, 18], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [12, 15], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [15, 16], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [16, 17], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [17, 18], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [14, 18], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [14, 19], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [18, 19], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [18, 20], rate: 1.5Mbps, delay: 1ms, queue: 1000}
  - {ends: [19, 20], rate: 1.5Mbps, delay: 1ms, queue: 1000}
