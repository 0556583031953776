format: 2
name: campus
defaults: {rate: 10Mbps, delay: 1ms}
nodes: [{name: core, dpid: "00000000000000a1", position: [0, 1]}, left, right]
hosts:
  - {name: web, switch: left, address: 192.168.1.80/24, mac: "02:00:00:00:00:50", gateway: 192.168.1.1, port: 8}
  - {name: pc, switch: right, own_port: 1, delay: 5ms, forward: {rate: 2Mbps}, position: [1, -1]}
  - [phone, right]
links:
  - {ends: [core, left], ports: [3, 1]}
  - [core, right]
demands:
  - {from: pc, to: web, rate: 1Mbps}
