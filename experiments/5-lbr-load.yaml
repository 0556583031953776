format: 2
title: LBR against RIP and SPF
paper: "Munetomo, Takai and Sato: A Load Sharing Mechanism of Adaptive Routing Algorithms"
description: >-
  Six nodes send Poisson traffic to all the others. The network is reconstructed, and so is the load, since the
  paper gives no packet size. `load` is each source's Mbit/s. Routes of fewest hops fill the link 11-13 at 0.95,
  so 0.9 stands for the paper's interval of 2,000 ms, and 1 for its 1,800 ms. SPF and LBR are tuned;
  the simulator also runs them plain, with their defaults. Mininet also runs FRR's real RIP.

variables:
  probe_every: 100
  breed_every: 1
  interval: 1s
  gain: 0.02
  map_load: 0.9
  seconds: 300
  spans: 1   # the samples that each run gives to a claim's interval
sweep:
  method:   # `work` is the switches' load for a given traffic, which sets the pace of an emulation
    rip: {work: 1}
    spf: {work: 1.1}
    lbr: {work: 2.3}
repeats: 3

topology: lbr20
algorithm: $method
parameters:   # The paper gives none. These were picked at medium load from the grids of the tuning parts.
  lbr: {probe_every: $probe_every, breed_every: $breed_every}
  spf: {interval: $interval, gain: $gain}
traffic:
  - {from: [1, 3, 7, 11, 12, 17], total: $(6 * load)Mbps, pattern: poisson, size: 1472}
warmup: $(seconds / 2)s
duration: $(seconds)s
bin: $(seconds / 2 / spans)s
time_scale: $(max(1, 0.65 * work * load))

parts:
  load: {record: [link_series]}
  real-rip:   # Of equal routes FRR keeps the first that it hears of, so each run may load other links.
    engine: mininet
    sweep: {method: {frr-rip: {work: 1}}, load: [0.9, 1]}
    time_scale: 1
  plain:
    engine: sim
    sweep: {method: [spf, lbr], load: [0.9, 1]}
    parameters: {lbr: null, spf: null}
  waxman:   # the first five seeds, whatever they show
    engine: sim
    topology: waxman:20,40,seed=$graph,rate=1.5Mbps,delay=1ms,queue=1000
    sweep:
      graph: [1, 2, 3, 4, 5]
      load: [0.5, 2, 3]
    repeats: 1
  size:   # at the paper's own packet rate, one in 2 s from each source, and with the default parameters
    engine: sim
    topology: waxman:$size,$(2 * size),rate=1.5Mbps,delay=1ms,queue=1000
    sweep:
      size: [20, 40, 60, 80]
      method:   # at this rate LBR takes hours to fill its table
        rip: {seconds: 360}
        spf: {seconds: 360}
        lbr: {seconds: 80000}
    variables: {load: 0.005888}
    parameters: {lbr: null, spf: null}
    compress: 1
    time_scale: 1
    bin: 60s
    repeats: 1

profiles:
  paper:
    parts:
      load:
        sweep:
          load: [0.2, 0.5, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.4, 1.6, 2]
      spf-tuning:
        engine: sim
        variables: {method: spf, load: 1}
        sweep: {interval: [1s, 3s, 10s], gain: [0.02, 0.1, 0.5]}
        repeats: 1
      lbr-tuning:
        engine: sim
        variables: {method: lbr, load: 1}
        sweep: {probe_every: [10, 20, 100], breed_every: [1, 4]}
        repeats: 1
  quick:
    compress: 12.5
    repeats: 1
    variables: {probe_every: 8, spans: 5}
    parts:
      load:
        variables: {method: lbr}
        sweep: {load: [0.9, 1]}
      load-spf:
        variables: {method: spf, load: 1}
      load-rip:   # `compress` does not hasten the growth of RIP's longest queue, so these runs are longer
        variables: {method: rip, seconds: 875}
        sweep: {load: [0.9, 1]}
        record: [link_series]
        parallel: 4
      real-rip:   # as long as those, and at the same time
        variables: {seconds: 70}
        compress: 1
        parallel: 4
      load-extremes:
        engine: sim
        sweep: {load: [0.5, 1.6]}
      plain: {compress: 1}   # on a shortened interval, SPF's routes would swing back before queues build up

views:
  waits: SELECT method, load, repeat, 1000 * delay_s AS ms, 100 * loss AS percent FROM totals WHERE part LIKE 'load%'
  ratios: >-
    SELECT load, avg(ms) FILTER (WHERE method = 'lbr') / avg(ms) FILTER (WHERE method = 'rip') AS to_rip,
    avg(ms) FILTER (WHERE method = 'lbr') / avg(ms) FILTER (WHERE method = 'spf') AS to_spf
    FROM waits GROUP BY load
  # The k-th span of each method's measured time makes one sample.
  span_waits: >-
    SELECT method, load, repeat || '/' || round(2.0 * spans * time_s / seconds) AS span, delay_s FROM series
    WHERE part LIKE 'load%' AND round(2.0 * spans * time_s / seconds) BETWEEN spans AND 2 * spans - 1
  span_ratios: >-
    SELECT load, avg(delay_s) FILTER (WHERE method = 'lbr') / avg(delay_s) FILTER (WHERE method = 'rip') AS to_rip,
    avg(delay_s) FILTER (WHERE method = 'lbr') / avg(delay_s) FILTER (WHERE method = 'spf') AS to_spf
    FROM span_waits GROUP BY load, span
  span_queues: >-
    SELECT method, repeat || '/' || round(2.0 * spans * time_s / seconds) AS span, max(queue_packets) AS packets
    FROM link_series WHERE load = map_load AND round(2.0 * spans * time_s / seconds) BETWEEN spans AND 2 * spans - 1
    GROUP BY 1, 2
  settings: >-
    SELECT load, method, iif(part = 'plain', 'plain', 'tuned') AS tuning, 1000 * avg(delay_s) AS ms FROM totals
    WHERE (part LIKE 'load%' OR part = 'plain') AND load IN (0.9, 1) GROUP BY 1, 2, 3
  queues: SELECT * FROM links WHERE part LIKE 'load%' AND load = map_load
  costs: SELECT method, load, control_bytes, data_bytes, sent FROM totals WHERE part LIKE 'load%'
  sizes: SELECT method, size, control_bytes / (seconds / 2.0) AS bytes_per_s FROM totals WHERE part = 'size'

claims:
  # We chose the loads that count as light and heavy, and there any method behaves so.
  - id: light
    kind: calibration
    text: At light load all methods are alike; LBR's mean wait over each baseline's
    query: SELECT to_rip AS rip, to_spf AS spf FROM ratios WHERE load = 0.5
    range: [0.5, 2]
    needs: {engine: sim}
    rows: [[1, 1]]
  - id: medium-rip
    text: At medium load LBR's mean wait falls to a tenth of RIP's
    query: SELECT to_rip FROM ratios WHERE load = 1
    samples: SELECT to_rip FROM span_ratios WHERE load = 1
    paper: 0.1
    range: [null, 0.2]
  - id: medium-spf
    text: At medium load LBR's mean wait falls to a tenth of SPF's
    query: SELECT to_spf FROM ratios WHERE load = 1
    samples: SELECT to_spf FROM span_ratios WHERE load = 1
    paper: 0.1
    range: [null, 0.2]
    cause:
      text: >-
        The order depends on how SPF is tuned. Tuned, it smooths its costs enough to settle on balanced paths.
        With less smoothing it oscillates, as in the paper.
      trial: {only: {part: load, load: 1}, set: {gain: 0.5}, profile: paper}
  - id: medium-spf-plain
    kind: extension
    text: The same, against plain SPF
    query: >-
      SELECT avg(ms) FILTER (WHERE method = 'lbr' AND tuning = 'tuned')
      / avg(ms) FILTER (WHERE method = 'spf' AND tuning = 'plain') FROM settings WHERE load = 1
    paper: 0.1
    range: [null, 0.2]
    needs: {engine: sim}
  - id: near-capacity
    text: Between light load and overload LBR waits less; at load 0.9, its mean wait over RIP's
    query: SELECT to_rip FROM ratios WHERE load = 0.9
    samples: SELECT to_rip FROM span_ratios WHERE load = 0.9
    range: [null, 0.9]
    cause: >-
      Until RIP's busiest link is full, its queue costs less than the long routes on which LBR keeps a share.
      Our network, and which load stands for the paper's 2,000 ms, are reconstructed.
  - id: heavy
    kind: calibration
    text: In overload every method's wait shoots up; the least growth from light load
    query: >-
      SELECT min(growth) FROM (
        SELECT avg(ms) FILTER (WHERE load = 1.6) / avg(ms) FILTER (WHERE load = 0.5) AS growth
        FROM waits GROUP BY method)
    range: [10, null]
    needs: {engine: sim}
  - id: even-queues
    text: LBR leaves no link far more loaded than the rest; at load 0.9, its longest mean queue over RIP's
    query: >-
      WITH longest AS (SELECT method, max(queue_packets) AS packets FROM queues GROUP BY method, repeat)
      SELECT avg(packets) FILTER (WHERE method = 'lbr') / avg(packets) FILTER (WHERE method = 'rip')
      FROM longest
    samples: >-
      SELECT avg(packets) FILTER (WHERE method = 'lbr') / avg(packets) FILTER (WHERE method = 'rip')
      FROM span_queues GROUP BY span
    range: [null, 0.5]
    cause:
      text: Just below its capacity RIP's busiest link has only a short queue, which leaves little to even out.
      trial: {only: {part: [load, load-rip]}, set: {map_load: 1}}
  - id: control
    kind: extension
    text: LBR costs less control traffic (argued in the paper); its bytes at medium load over those of the cheaper baseline
    query: >-
      SELECT min(bytes) FILTER (WHERE method = 'lbr') / min(bytes) FILTER (WHERE method != 'lbr')
      FROM (SELECT method, avg(1.0 * control_bytes / sent) AS bytes FROM costs WHERE load = 1 GROUP BY method)
    range: [null, 1]
    cause:
      text: >-
        LBR probes after so many packets, so its cost follows the packet rate, and the baselines' follows the clock.
        Packets that fit an Ethernet frame must come about 150 times as often as the paper's to fill these links.
      trial: {only: {part: [load, load-spf, load-rip]}, set: {probe_every: 80}}
  - id: control-at-20
    kind: extension
    text: The same at the paper's own packet rate, on a Waxman graph of the paper's 20 nodes
    query: >-
      SELECT avg(bytes_per_s) FILTER (WHERE method = 'lbr') / min(bytes_per_s) FILTER (WHERE method != 'lbr')
      FROM sizes WHERE size = 20
    range: [null, 1]
    needs: {engine: sim}
  - id: control-at-scale
    kind: extension
    text: The same on 80 nodes
    needs: {engine: sim}
    query: >-
      SELECT avg(bytes_per_s) FILTER (WHERE method = 'lbr') / min(bytes_per_s) FILTER (WHERE method != 'lbr')
      FROM sizes WHERE size = 80
    range: [null, 1]

tables:
  - id: waits
    title: Mean wait and loss
    query: >-
      SELECT load, method, avg(ms) AS wait_ms, ci95(ms) AS ci95, avg(percent) AS loss_percent
      FROM waits GROUP BY load, method
  - id: real-rip
    title: Our model of RIP beside FRR's
    query: >-
      SELECT load, method, 1000 * avg(delay_s) AS wait_ms, 100 * avg(loss) AS loss_percent, avg(hops) AS hops,
      100 * avg(max_utilisation) AS busiest_link_percent FROM totals
      WHERE (part = 'real-rip' OR part LIKE 'load%' AND method = 'rip')
      AND load IN (SELECT load FROM totals WHERE part = 'real-rip') GROUP BY load, method
  - id: plain
    title: Mean wait with tuned and with plain parameters (ms); RIP has none to tune
    query: >-
      SELECT load, method, avg(ms) FILTER (WHERE tuning = 'tuned') AS tuned,
      avg(ms) FILTER (WHERE tuning = 'plain') AS plain FROM settings GROUP BY 1, 2
  - id: waxman
    title: Mean wait on five Waxman graphs (ms)
    query: >-
      SELECT graph, load, 1000 * avg(delay_s) FILTER (WHERE method = 'rip') AS rip,
      1000 * avg(delay_s) FILTER (WHERE method = 'spf') AS spf,
      1000 * avg(delay_s) FILTER (WHERE method = 'lbr') AS lbr
      FROM totals WHERE part = 'waxman' GROUP BY graph, load
  - id: tuning
    title: Mean wait at medium load, by parameters
    query: >-
      SELECT method, CASE method WHEN 'spf' THEN 'interval ' || interval || ' s, gain ' || gain
      ELSE 'probe_every ' || probe_every || ', breed_every ' || breed_every END AS parameters,
      1000 * delay_s AS wait_ms, control_bytes FROM totals WHERE part LIKE '%-tuning'

figures:
  - id: wait
    title: Mean wait against load (the paper's figure 4)
    query: >-
      SELECT load AS x, ms AS y, method AS series FROM waits
      UNION ALL SELECT load, 1000 * delay_s, method FROM totals WHERE part = 'real-rip'
    x: Load of each source (Mbit/s)
    y: Mean wait (ms)
    log: y
  - id: waxman
    title: Mean wait on five Waxman graphs
    query: >-
      SELECT load AS x, 1000 * delay_s AS y, method AS series, 'Graph ' || graph AS panel
      FROM totals WHERE part = 'waxman'
    x: Load of each source (Mbit/s)
    y: Mean wait (ms)
    log: y
  - id: queues
    title: Queues at load 0.9 (the paper's figures 5 to 7)
    kind: map
    query: >-
      SELECT min(point) AS point, link, ln(1 + avg(queue_packets) * 2) AS value, method AS panel
      FROM queues GROUP BY method, link
    y: ln(1 + mean packets queued, both ways)
  - id: control
    title: Control traffic by method
    query: SELECT load AS x, 100.0 * control_bytes / data_bytes AS y, method AS series FROM costs
    x: Load of each source (Mbit/s)
    y: Control bytes (% of data bytes)
    log: y
  - id: control-by-size
    title: Control traffic against network size, at one packet in 2 s from each source
    query: SELECT size AS x, bytes_per_s AS y, method AS series FROM sizes
    x: Nodes
    y: Control traffic on all links (bytes/s)
    log: y
