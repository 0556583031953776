format: 3
defaults: {rate: 1Mbps, cost: 2}
nodes: [a, b, c]
links:
  - {ends: [a, b], reverse: {cost: 100}}
  - {ends: [b, c], cost: 3, forward: {cost: 4}}
  - [a, c]
