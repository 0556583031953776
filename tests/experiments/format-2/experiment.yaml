topology:
  format: 2
  defaults: {rate: 10Mbps, delay: 1ms, queue: 10, overhead: -42}
  nodes: [left, middle, right]
  hosts:
    - {name: a, switch: left, address: 192.168.1.5/24, port: 7, delay: 20ms}
    - [b, left]
    - {name: c, switch: right, reverse: {rate: 500kbps}}
    - [d, right]
  links: [{ends: [left, middle], ports: [1, 9]}, [middle, right]]
algorithm: static
traffic:
  - {from: a, to: b, rate: 400kbps}
  - {from: b, to: c, rate: 1Mbps}
  - {from: c, to: d, rate: 400kbps}
events: [{at: 1s, link: [d, right], state: down}]
duration: 2s
record: [paths, link_series, weights]
