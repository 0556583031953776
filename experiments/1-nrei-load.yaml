format: 1
title: NREI under rising load
paper: "Kashiwazaki et al.: An Adaptive Load Balancing for Network Traffic by Using One-way Delay"
description: >-
  UDP runs from Kochi to Sapporo over two paths that carry about 3 Mbit/s each (the paper's figure 5).
  The paper measures NREI and one fixed path, and argues how ECMP would do. The hubs' limit and queue,
  d_limit and the length of a run are reconstructed.

variables:
  probe_ms: 100
sweep:
  method:
    static: {routing: static, streams: 1, sender: iperf3, settle: 10, seconds: 40}
    nrei: {routing: nrei, streams: 1, sender: iperf3, settle: 50, seconds: 200}
    ecmp-one-flow: {routing: ecmp, streams: 1, sender: iperf3, settle: 10, seconds: 40}
    # iperf3 would take two processes for each of these flows.
    ecmp-many-flows: {routing: ecmp, streams: 1000, sender: builtin, settle: 10, seconds: 40}
  load: {from: 1, to: 10, step: 1}
repeats: 10

topology: jgn
algorithm: $routing
parameters:
  nrei:
    probe_period: $(probe_ms)ms
    window: $(100000 // probe_ms)   # 100 s of scores
    d_limit: 400ms
    sources: [Kochi]
    destinations: [Sapporo]
traffic:
  - from: Kochi
    to: Sapporo
    count: $streams
    total: $(load)Mbps
    size: 1470
    tool: $sender
warmup: $(settle)s
duration: $(seconds)s

parts:
  load: {}
  probes:   # every node probes every other, at the paper's rate
    variables: {method: nrei, load: 3, probe_ms: 100}
    parameters: {nrei: {sources: null, destinations: null}}
    repeats: 1
    compress: 1
    warmup: 1s
    duration: 6s

profiles:
  paper: {}
  quick:
    compress: 10
    repeats: 1
    parallel: 2
    variables: {probe_ms: 500}
    sweep:
      load: [3, 4, 5, 6, 7, 8, 10]

views:
  runs: >-
    SELECT method, load, repeat, 100 * loss AS percent, 1000 * delay_s AS delay_ms, 1000 * delay_sd_s AS sd_ms
    FROM totals WHERE part = 'load'

claims:
  - id: fixed-path-limit
    text: The fixed path's loss climbs above this load
    query: SELECT crossing(load, percent, 1) FROM runs WHERE method = 'static'
    paper: 3
    unit: Mbit/s
    range: [3, 3.3]
  - id: loss-at-4
    text: At 4 Mbit/s, NREI's loss as a part of the fixed path's
    query: >-
      SELECT 100 * avg(percent) FILTER (WHERE method = 'nrei') / avg(percent) FILTER (WHERE method = 'static')
      FROM runs WHERE load = 4
    paper: 5
    unit: "%"
    range: [null, 10]
  - id: load-ratio
    text: At 20% loss, the load that NREI carries over the fixed path's
    query: >-
      SELECT (SELECT crossing(load, percent, 20) FROM runs WHERE method = 'nrei')
      / (SELECT crossing(load, percent, 20) FROM runs WHERE method = 'static')
    paper: 2
    range: [1.7, 2.3]
    cause: >-
      Once both paths lose probes, the penalties swing the split from side to side, and one path is
      underused at a time. A compressed timeline widens the swing, since queues and d_limit keep their pace.
  - id: steady-delay
    text: NREI's mean delay changes little with load; at 8 Mbit/s over that at 3
    query: >-
      SELECT avg(delay_ms) FILTER (WHERE load = 8) / avg(delay_ms) FILTER (WHERE load = 3)
      FROM runs WHERE method = 'nrei'
    paper: 1
    range: [null, 1.5]
    cause: >-
      The reconstructed hub is a drop-tail queue, which stays nearly full once both paths are overloaded.
      The paper's hubs had almost no buffer.
  - id: ecmp-many-flows
    text: ECMP of many flows loses nothing up to 6 Mbit/s (argued in the paper)
    query: SELECT avg(percent) FROM runs WHERE method = 'ecmp-many-flows' AND load = 6
    paper: 0
    unit: "%"
    range: [null, 1]
    cause: >-
      A hash does not split flows exactly in half, and at 6 Mbit/s a path overflows with 52% of them.
      Packets of independent flows also arrive in bursts, which the short queue cannot hold.
  - id: ecmp-one-flow
    text: At 20% loss, the load that ECMP carries in one flow over the fixed path's (argued in the paper)
    query: >-
      SELECT (SELECT crossing(load, percent, 20) FROM runs WHERE method = 'ecmp-one-flow')
      / (SELECT crossing(load, percent, 20) FROM runs WHERE method = 'static')
    paper: 1
    range: [0.95, 1.05]

tables:
  - id: load
    title: Loss and one-way delay
    query: >-
      SELECT method, load AS load_mbps, avg(percent) AS loss_percent, stdev(percent) AS loss_sd,
      avg(delay_ms) AS delay_ms, avg(sd_ms) AS jitter_ms FROM runs GROUP BY method, load
  - id: probes
    title: The probes' share of the traffic on the links at 3 Mbit/s, with every node probing (%)
    query: >-
      SELECT 100.0 * sum(control_bytes) / sum(bytes) AS of_bytes,
      100.0 * sum(control_packets) / sum(packets) AS of_packets FROM links WHERE part = 'probes'

figures:
  - id: loss
    title: Loss against load (the paper's figure 5)
    query: SELECT load AS x, percent AS y, method AS series FROM runs
    x: Offered load (Mbit/s)
    y: Loss (%)
  - id: delay
    title: One-way delay against load (the paper's figure 5)
    query: >-
      SELECT load AS x, delay_ms AS y, method AS series, 'Mean' AS panel FROM runs
      UNION ALL SELECT load, sd_ms, method, 'Standard deviation' FROM runs
    x: Offered load (Mbit/s)
    y: One-way delay (ms)
