format: 2
title: NREI under rising load
paper: "Kashiwazaki et al.: An Adaptive Load Balancing for Network Traffic by Using One-way Delay"
description: >-
  UDP runs from Kochi to Sapporo over two paths that carry about 3 Mbit/s each (the paper's figure 5).
  The paper measures NREI and one fixed path. It only argues how ECMP would do, and what lambda does to delay
  and jitter. The hubs, d_limit and the length of a run are reconstructed. The hubs were rebuilt after first
  results, from the paper's link data alone, so the simulator also shows how the results move with their buffer.

variables:
  probe_ms: 100
  nrei_seconds: 200
  fixed_seconds: 40
sweep:
  method:
    static: {routing: static, streams: 1, sender: iperf3, settle: 10, seconds: $fixed_seconds}
    nrei: {routing: nrei, streams: 1, sender: iperf3, settle: 50, seconds: $nrei_seconds}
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
bin: 10s

parts:
  load: {}
  probes:   # every node probes every other, at the paper's rate
    variables: {method: nrei, load: 3}
    parameters: {nrei: {sources: null, destinations: null}}
    repeats: 1
    compress: 1
    warmup: 1s
    duration: 6s
  lambda:   # sections 4.2 and 5, at a load that one path can carry and at one that needs both
    variables: {method: nrei}
    sweep:
      load: [2, 4]
      exponent: [1, 2, 4, 8, 16, 32]
    parameters: {nrei: {lambda: $exponent}}
  tcp:   # the paper's open question: what does splitting do to TCP?
    engine: mininet
    variables: {method: nrei, load: 0}
    sweep:
      connections: [1, 8]
      split:
        fixed-path: {tcp_routing: static, whole: packet}
        packet: {tcp_routing: nrei, whole: packet}
        flowlet: {tcp_routing: nrei, whole: flowlet}
        flow: {tcp_routing: nrei, whole: flow}
    algorithm: $tcp_routing
    parameters: {nrei: {split: $whole}}
    traffic: {from: Kochi, to: Sapporo, protocol: tcp, count: $connections, size: 1448}
  buffer:
    engine: sim
    sweep:
      method: [static, nrei]
      load: [3, 4, 5, 6, 7, 8]
      frames: [1, 2, 3, 5, 10, 20]
    links:
      - {link: all, queue: $frames}

views:
  runs: >-
    SELECT method, load, repeat, 100 * loss AS percent, 1000 * delay_s AS delay_ms, 1000 * delay_sd_s AS sd_ms
    FROM totals WHERE part = 'load'
  # NREI's loss in each span of 50 s, which is longer than a swing of its split. The fixed path's hardly varies.
  spans: >-
    SELECT load, repeat || '/' || floor(time_s / 50) AS span, 100.0 * sum(dropped) / sum(sent) AS percent
    FROM series WHERE part = 'load' AND method = 'nrei' AND time_s >= settle GROUP BY 1, 2
  exponents: >-
    SELECT load, exponent, 100 * loss AS percent, 1000 * delay_s AS delay_ms, 1000 * delay_sd_s AS sd_ms,
    100.0 * looped / sent AS looping FROM totals WHERE part = 'lambda'

claims:
  - id: fixed-path-limit
    kind: calibration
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
    samples: >-
      SELECT 100 * percent / (SELECT avg(percent) FROM runs WHERE method = 'static' AND load = 4)
      FROM spans WHERE load = 4
    paper: 5
    unit: "%"
    range: [null, 10]
  - id: load-ratio
    text: At 20% loss, the load that NREI carries over the fixed path's
    query: >-
      SELECT (SELECT crossing(load, percent, 20) FROM runs WHERE method = 'nrei')
      / (SELECT crossing(load, percent, 20) FROM runs WHERE method = 'static')
    samples: >-
      SELECT crossing(load, percent, 20) / (SELECT crossing(load, percent, 20) FROM runs WHERE method = 'static')
      FROM spans GROUP BY span
    paper: 2
    range: [1.7, 2.3]
  - id: steady-delay
    kind: calibration
    text: NREI's mean delay changes little with load; at 8 Mbit/s over that at 3
    query: >-
      SELECT avg(delay_ms) FILTER (WHERE load = 8) / avg(delay_ms) FILTER (WHERE load = 3)
      FROM runs WHERE method = 'nrei'
    paper: 1
    range: [null, 1.5]
  - id: ecmp-many-flows
    kind: extension
    text: ECMP of many flows loses nothing up to 6 Mbit/s (argued in the paper)
    query: SELECT avg(percent) FROM runs WHERE method = 'ecmp-many-flows' AND load = 6
    paper: 0
    unit: "%"
    range: [null, 1]
    needs: &full {engine: sim, profile: paper}
    cause:
      text: Packets of independent flows arrive in bursts, which a hub's 3 frames cannot hold.
      trial:
        profile: paper
        only: {part: load, method: ecmp-many-flows, load: 6}
        set: {links: [{link: all, queue: 20}]}
  - id: ecmp-one-flow
    kind: extension
    text: At 20% loss, the load that ECMP carries in one flow over the fixed path's (argued in the paper)
    query: >-
      SELECT (SELECT crossing(load, percent, 20) FROM runs WHERE method = 'ecmp-one-flow')
      / (SELECT crossing(load, percent, 20) FROM runs WHERE method = 'static')
    paper: 1
    range: [0.95, 1.05]
    needs: *full
  - id: lambda-mean
    kind: extension
    text: A larger lambda lowers the mean delay (argued in the paper); at 16 over that at 1, at 4 Mbit/s
    query: >-
      SELECT avg(delay_ms) FILTER (WHERE exponent = 16) / avg(delay_ms) FILTER (WHERE exponent = 1)
      FROM exponents WHERE load = 4
    range: [null, 0.95]
    needs: *full
  - id: lambda-jitter
    kind: extension
    text: It also raises the delay's deviation (argued in the paper); the same ratio
    query: >-
      SELECT avg(sd_ms) FILTER (WHERE exponent = 16) / avg(sd_ms) FILTER (WHERE exponent = 1)
      FROM exponents WHERE load = 4
    range: [1.05, null]
    needs: *full
    cause: >-
      With a small lambda the relays send some packets back to Kochi, and those loops spread the delay far more
      than a swinging split does.

tables:
  - &load
    id: load
    title: Loss and one-way delay
    query: >-
      SELECT method, load AS load_mbps, avg(percent) AS loss_percent, stdev(percent) AS loss_sd,
      avg(delay_ms) AS delay_ms, avg(sd_ms) AS jitter_ms FROM runs GROUP BY method, load
  - &probes
    id: probes
    title: The probes' share of the traffic on the links at 3 Mbit/s, with every node probing (%)
    query: >-
      SELECT 100.0 * sum(control_bytes) / sum(bytes) AS of_bytes,
      100.0 * sum(control_packets) / sum(packets) AS of_packets FROM links WHERE part = 'probes'
  - id: lambda
    title: Delay, jitter and loss as lambda varies
    query: >-
      SELECT load AS load_mbps, exponent AS lambda, avg(delay_ms) AS delay_ms, avg(sd_ms) AS jitter_ms,
      avg(percent) AS loss_percent, avg(looping) AS looped_percent FROM exponents GROUP BY 1, 2
  - id: tcp
    title: TCP (CUBIC) by what NREI keeps together
    query: >-
      SELECT connections, split, avg(goodput_bps) / 1e6 AS goodput_mbps, 1000 * avg(rtt_s) AS rtt_ms,
      100.0 * sum(reordered) / sum(delivered) AS reordered_percent,
      100.0 * sum(retransmissions) / sum(sent) AS resent_percent, avg(fairness) AS fairness
      FROM totals WHERE part = 'tcp' GROUP BY 1, 2 ORDER BY min(point)
  - &buffer
    id: buffer
    title: The claims by the hubs' buffer in frames, which is 3 in the other parts
    query: >-
      SELECT frames,
      100 * avg(loss) FILTER (WHERE method = 'static' AND load = 3) AS "fixed path's loss at 3 (%)",
      100 * avg(loss) FILTER (WHERE method = 'nrei' AND load = 4)
        / avg(loss) FILTER (WHERE method = 'static' AND load = 4) AS "loss-at-4 (%)",
      crossing(load, loss, 0.2) FILTER (WHERE method = 'nrei')
        / crossing(load, loss, 0.2) FILTER (WHERE method = 'static') AS "load-ratio",
      avg(delay_s) FILTER (WHERE method = 'nrei' AND load = 8)
        / avg(delay_s) FILTER (WHERE method = 'nrei' AND load = 3) AS "steady-delay"
      FROM totals WHERE part = 'buffer' GROUP BY frames

figures:
  - &loss
    id: loss
    title: Loss against load (the paper's figure 5)
    query: SELECT load AS x, percent AS y, method AS series FROM runs
    x: Offered load (Mbit/s)
    y: Loss (%)
  - &delay
    id: delay
    title: One-way delay against load (the paper's figure 5)
    query: >-
      SELECT load AS x, delay_ms AS y, method AS series, 'Mean' AS panel FROM runs
      UNION ALL SELECT load, sd_ms, method, 'Standard deviation' FROM runs
    x: Offered load (Mbit/s)
    y: One-way delay (ms)
  - id: lambda
    title: Mean delay against jitter as lambda varies
    query: >-
      SELECT exponent AS x, delay_ms AS y, load || ' Mbit/s' AS series, 'Mean' AS panel FROM exponents
      UNION ALL SELECT exponent, sd_ms, load || ' Mbit/s', 'Standard deviation' FROM exponents
    x: Lambda
    y: One-way delay (ms)
    log: x
    share_y: false
  - id: tcp
    title: TCP's goodput by what NREI keeps together
    query: >-
      SELECT split AS x, goodput_bps / 1e6 AS y, 'Connections: ' || connections AS series
      FROM totals WHERE part = 'tcp'
    kind: bar
    y: Goodput (Mbit/s)

profiles:
  paper: {}
  quick:
    # Every probe of the paper is sent. With fewer, each lost one would swing the split further.
    compress: 5
    repeats: 1
    parallel: 2
    sweep:
      method: [nrei, static]
      load: [4, 6, 7, 8, 3]
    variables:
      fixed_seconds: 20
      # 650 s at 4 Mbit/s, which is the noisiest result, 100 s below it, and 250 s above
      nrei_seconds: $(max(100, min(550 * load - 1550, max(250, 2250 - 400 * load))))
    parts:
      lambda: null
      tcp: null
    tables: [*load, *probes, *buffer]
    figures: [*loss, *delay]
