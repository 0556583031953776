# Frozen: every later release must read this file as the first did. Add another file for new keys.
format: 1
name: frozen
description: Every key of format 1.
defaults: {rate: 10Mbps, queue: 50, cost: 2}
nodes:
  - 東京
  - {name: 007, position: [0, 1.5]}
  - no
links:
  - [東京, 007]
  - {ends: [東京, 007], rate: unlimited, queue: unlimited, cost: 1}
  - ends: [007, no]
    rate: 1.5 Mbit/s
    delay: 5ms
    jitter: 500us
    loss: 1%
    overhead: -42
    forward: {queue: 64kB}
    reverse: {rate: 128k, queue: [10, 3000B]}
demands:
  - {from: no, to: 東京, rate: 64kbps}
