format: 1
title: LBR against RIP and SPF
paper: "Munetomo, Takai and Sato: A Load Sharing Mechanism of Adaptive Routing Algorithms"
description: >-
  Six nodes send Poisson traffic to all the others. The network is reconstructed, and so is the load, since the
  paper gives no packet size. `load` is each source's Mbit/s. Routes of fewest hops fill the link 11-13 at 0.95,
  so 0.9 stands for the paper's interval of 2,000 ms, and 1 for its 1,800 ms.

variables:
  probe_every: 100
  breed_every: 2
  map_load: 0.9
sweep:
  method: [rip, spf, lbr]
  load: [0.2, 0.5, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.4, 1.6, 2]
repeats: 5

topology: lbr20
algorithm: $method
parameters:
  lbr: {probe_every: $probe_every, breed_every: $breed_every}
traffic:
  - {from: [1, 3, 7, 11, 12, 17], total: $(6 * load)Mbps, pattern: poisson, size: 1472}
warmup: 300s
duration: 600s

parts:
  load: {}
  waxman:   # the first five seeds, whatever they show
    engine: sim
    topology: waxman:20,40,seed=$graph,rate=1.5Mbps,delay=1ms,queue=1000
    sweep:
      graph: [1, 2, 3, 4, 5]
      load: [0.5, 1, 1.5, 2, 2.5, 3]
    repeats: 1
  size:   # at the paper's own packet rate: one in 2 s from each source
    engine: sim
    topology: waxman:$size,$(2 * size),rate=1.5Mbps,delay=1ms,queue=1000
    sweep:
      size: [20, 40, 60, 80]
    variables: {load: 0.005888, probe_every: 20}
    compress: 1
    warmup: 3000s
    duration: 6000s
    repeats: 2

profiles:
  paper: {}
  quick:
    compress: 25
    repeats: 1
    variables: {probe_every: 8, breed_every: 1, map_load: 1}
    sweep:
      load: [0.5, 1, 1.6]

views:
  waits: SELECT method, load, repeat, 1000 * delay_s AS ms, 100 * loss AS percent FROM totals WHERE part = 'load'
  ratios: >-
    SELECT load, avg(ms) FILTER (WHERE method = 'lbr') / avg(ms) FILTER (WHERE method = 'rip') AS to_rip,
    avg(ms) FILTER (WHERE method = 'lbr') / avg(ms) FILTER (WHERE method = 'spf') AS to_spf
    FROM waits GROUP BY load
  queues: SELECT * FROM links WHERE part = 'load' AND load = map_load
  costs: >-
    SELECT part, method, load, size, repeat, 100.0 * control_bytes / data_bytes AS percent,
    control_bytes / 1000.0 AS kb FROM totals

claims:
  - id: light
    text: At light load all methods are alike; LBR's mean wait over that of
    query: SELECT to_rip AS rip, to_spf AS spf FROM ratios WHERE load = 0.5
    range: [0.5, 2]
    rows: [[1, 1]]
  - id: medium
    text: At medium load LBR's mean wait falls to a tenth; its wait over that of
    query: SELECT to_rip AS rip, to_spf AS spf FROM ratios WHERE load = 1
    range: [null, 0.2]
    rows: [[0.1, 0.1]]
  - id: heavy
    text: In overload every method's wait shoots up; the wait over that at light load
    query: >-
      SELECT min(growth) FROM (
        SELECT avg(ms) FILTER (WHERE load = 1.6) / avg(ms) FILTER (WHERE load = 0.5) AS growth
        FROM waits GROUP BY method)
    range: [10, null]
  - id: even-queues
    text: LBR leaves no link far more loaded than the rest; its longest mean queue over that of
    query: >-
      WITH longest AS (SELECT method, max(queue_packets) AS packets FROM queues GROUP BY method, repeat)
      SELECT avg(packets) FILTER (WHERE method = 'lbr') / avg(packets) FILTER (WHERE method = 'rip')
      FROM longest
    range: [null, 0.5]
  - id: control
    text: LBR costs less control traffic; its bytes at medium load over those of the cheaper baseline
    query: >-
      SELECT avg(kb) FILTER (WHERE method = 'lbr')
      / min(avg(kb) FILTER (WHERE method = 'rip'), avg(kb) FILTER (WHERE method = 'spf'))
      FROM costs WHERE part = 'load' AND load = 1
    range: [null, 1]

tables:
  - id: waits
    title: Mean wait and loss
    query: >-
      SELECT load, method, avg(ms) AS wait_ms, ci95(ms) AS ci95, avg(percent) AS loss_percent
      FROM waits GROUP BY load, method
  - id: waxman
    title: Mean wait on five Waxman graphs (ms)
    query: >-
      SELECT graph, load, 1000 * avg(delay_s) FILTER (WHERE method = 'rip') AS rip,
      1000 * avg(delay_s) FILTER (WHERE method = 'spf') AS spf,
      1000 * avg(delay_s) FILTER (WHERE method = 'lbr') AS lbr
      FROM totals WHERE part = 'waxman' GROUP BY graph, load

figures:
  - id: wait
    title: Mean wait against load (the paper's figure 4)
    query: SELECT load AS x, ms AS y, method AS series FROM waits
    x: Load of each source (Mbit/s)
    y: Mean wait (ms)
    log: y
  - id: queues
    title: Queues at medium load (the paper's figures 5 to 7)
    kind: map
    query: >-
      SELECT min(point) AS point, link, ln(1 + avg(queue_packets) * 2) AS value, method AS panel
      FROM queues GROUP BY method, link
    y: ln(1 + mean packets queued, both ways)
  - id: control
    title: Control traffic by method
    query: SELECT load AS x, percent AS y, method AS series FROM costs WHERE part = 'load'
    x: Load of each source (Mbit/s)
    y: Control bytes (% of data bytes)
    log: y
  - id: control-by-size
    title: Control traffic against network size, at one packet in 2 s from each source
    query: SELECT size AS x, kb AS y, method AS series FROM costs WHERE part = 'size'
    x: Nodes
    y: Control bytes on all links (kB)
    log: y
  - id: waxman
    title: Mean wait on five Waxman graphs
    query: >-
      SELECT load AS x, 1000 * delay_s AS y, method AS series, 'Graph ' || graph AS panel
      FROM totals WHERE part = 'waxman'
    x: Load of each source (Mbit/s)
    y: Mean wait (ms)
    log: y
