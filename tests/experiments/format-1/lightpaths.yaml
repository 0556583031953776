format: 1
title: Lightpaths in format 1
sweep: {method: [forward, backward, hybrid, adaptive]}
topology:
  nodes: [a, b, c]
  links:
    - {ends: [a, b], delay: 1ms}
    - {ends: [b, c], delay: 1ms}
lightpaths:
  method: $method
  wavelengths: 4
  retries: 0
  trace: 1
  requests: {from: a, to: c, per_s: 2, holding: 500ms}
  oxc: {add: 2ms, add_ack: 2ms, delete: 2ms, delete_ack: 2ms, unsettled: 0}
duration: 3s
claims:
  - id: delay
    query: SELECT 1000 * min(setup_s) FROM requests
    range: [4, 20]
