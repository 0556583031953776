# Uses every key of format 1 for routing. Later releases must run it as it is, so never edit it.
format: 1
title: Format 1
paper: None
description: Two paths between a and c.
folder: .

variables: {size: 500}
sweep:
  method:
    one: {routing: static}
    both: {routing: nrei}
  load: {from: 100, to: 1500, step: 1400}
repeats: 1

topology:
  nodes: [a, b, c]
  links: [[a, b], [b, c], [a, c]]
  demands: [{from: b, to: a, rate: 10kbps}]
links:
  - {link: all, rate: 1Mbps, delay: 1ms, jitter: 0, queue: 10, overhead: -42}
  - {link: [c, a], one_way: true, loss: 0%}
algorithm: $routing
parameters:
  nrei: {lambda: 2}
traffic:
  - {from: a, to: c, rate: $(load)kbps, size: $size, protocol: udp, tool: builtin}
duration: 4s
warmup: 1s
bin: 2s
drain: 1s
compress: 2
time_scale: 1
parallel: 1

parts:
  load: {}
  busy:
    engine: sim
    variables: {method: one, load: 100}
    record: [paths, link_series, weights]
    traffic:
      - {pairs: all, except: [[a, b]], packets_per_s: 10, pattern: poisson, start: 1s, stop: 3s}
      - {random: 2, seed: 3, total: 40kbps, count: 2, stagger: 10ms, pattern: onoff, on: 1s, off: 10ms}
      - {pairs: demands, scale: 2}
      - {matrix: demands.csv}
    events:
      - {at: 2s, link: random, seed: 3, state: down}
      - {at: 3s, link: 0, delay: 2ms}
      - {at: 3s, controller: stop}
profiles:
  quick: {}
  paper: {repeats: 2, parts: {busy: null}}

views:
  runs: SELECT method, load, repeat, 100 * loss AS percent FROM totals WHERE part = 'load'
claims:
  - id: overload
    text: One path loses a third of 1.5 Mbit/s
    query: SELECT avg(percent) FROM runs WHERE method = 'one' AND load = 1500
    paper: 33
    unit: "%"
    range: [30, 36]
  - id: light
    query: SELECT method, avg(percent) FROM runs WHERE load = 100 GROUP BY 1
    by: [method]
    tolerance: 1
    cause: Never shown
    rows: [[one, 0], [both, 50, Nothing is lost]]
  - id: ranking
    query: SELECT method, repeat, percent FROM runs WHERE load = 100
    paper: [both, one]
tables:
  - {id: loss, title: Loss, query: "SELECT method, median(percent), ci95(percent) FROM runs GROUP BY 1"}
figures:
  - id: loss
    title: Loss
    kind: line
    query: SELECT load AS x, percent AS y, method AS series FROM runs
    x: Load (kbit/s)
    y: Loss (%)
    log: [x]
    columns: 2
    share_y: false
