format: 2
title: ALF against SQ+B and Periodic Updating
paper: "Nishigaki, Ikeda, Ikegaya: Route Selection in Store-and-Forward Networks and Its Evaluation by Simulation"
description: >-
  Transfer time, hops and queueing of three adaptive methods on 4,800 bit/s links, under uniform and biased
  load. The ladder and Japan networks are reconstructed. The paper tuned each method and gives no values. Here they run with
  their defaults, the winners of alf-tuning.yaml. The simulator also runs the baselines plain: with settings that
  detour more readily, picked after first results to see whether the paper's order returns.

variables: {level: 1}                       # the uniform load, as a part of the paper's `high` bit/s
sweep:
  network:
    ladder: {high: 30000, couples: 30, hot: [[4, 3]], clock: 2.6}
    japan: {high: 28000, couples: 56, hot: [[Osaka, Nagoya], [Hiroshima, Kanazawa]], clock: 2.6}
    ring: {high: 18750, couples: 30, hot: [[2, 1]], clock: 0.8}
  method:
    sqb: {follows_queues: 1}
    alf: {follows_queues: 1}
    pu: {follows_queues: 0}
repeats: 2

topology: $network
# 500 bits are no whole number of bytes. 57 bytes and 6 of framing take the paper's 104.17 ms at this rate.
# A control message is charged its own payload and the same framing.
links:
  - {link: all, rate: 4838.4bps, delay: 0, overhead: -36, queue: 1000}
algorithm: $method
traffic:
  - {pairs: all, packets_per_s: $(level * high / 500 / couples), size: 57, pattern: poisson, start: 8s}
duration: 160s
warmup: 32s                                 # distances are learnt, then every estimate takes a step
bin: 32s
compress: 8
# Open vSwitch's rules trail the queues by milliseconds. Where detours are frequent, that needs a slow clock.
time_scale: $(max(0.8, follows_queues * clock))
parallel: 8

parts:
  uniform: {}
  biased:
    duration: 256s
    time_scale: $(max(0.8, 0.45 * follows_queues * clock))
    traffic: &biased
      - {pairs: $hot, packets_per_s: 4, size: 57, pattern: poisson, start: 8s}
      - {pairs: all, except: $hot, packets_per_s: 0.25, size: 57, pattern: poisson, start: 8s}
  lighter:
    engine: sim
    sweep: {level: [0.3, 0.65]}
    repeats: 1
    duration: 96s
  plain-uniform: &plain
    engine: sim
    compress: 1                             # PU's updates would otherwise fill the links
    duration: 64s
    parameters: {sqb: {bias: 0.75}, pu: {bias: 1, interval: 0.5s}}
  plain-biased:
    <<: *plain
    duration: 128s
    traffic: *biased

profiles:
  quick: {}
  paper:
    repeats: 5
    compress: 1
    parts:
      uniform: {duration: 332s}
      biased: {duration: 832s}
      plain-uniform: {duration: 332s}
      plain-biased: {duration: 832s}
      lighter: {duration: 182s, repeats: 2, sweep: {level: [0.1, 0.3, 0.5, 0.7, 0.85]}}

views:
  every: >-
    SELECT point, part, network, method, repeat, level * high AS offered, 1000 * delay_s AS transfer, hops,
      looped, sent, 100.0 * control_bytes / (control_bytes + data_bytes) AS control,
      (SELECT 1000 * sum(queue_time_s * (l.packets - l.control_packets)) / sum(l.packets - l.control_packets)
       FROM links l WHERE l.point = totals.point) AS queue
    FROM totals
  whole: SELECT * FROM every WHERE part NOT LIKE 'plain-%'
  pairs: >-
    SELECT part, network, method, repeat, 1000 * delay_s AS transfer, hops, delivered FROM flows
    WHERE part LIKE '%biased'
      AND network || ' ' || source || '>' || destination IN ('ladder 4>3', 'ring 4>1', 'japan Kitakyushu>Sendai')
  watched: SELECT * FROM pairs WHERE part = 'biased'
  # The paper's nine transfer times, with the baselines tuned and plain.
  transfer_times: >-
    SELECT iif(part LIKE 'plain-%', 'plain', 'tuned') AS baselines, network,
      replace(part, 'plain-', '') || ' transfer ms' AS measure, method, repeat, transfer
    FROM every WHERE part != 'lighter'
    UNION ALL SELECT iif(part LIKE 'plain-%', 'plain', 'tuned'), network, 'pair transfer ms', method, repeat, transfer
    FROM pairs
  quickest: >-
    SELECT baselines, network, measure, avg(transfer) FILTER (WHERE method = 'sqb') AS sqb,
      avg(transfer) FILTER (WHERE method = 'pu') AS pu, avg(transfer) FILTER (WHERE method = 'alf') AS alf
    FROM transfer_times GROUP BY 1, 2, 3
  wins: >-
    SELECT baselines, sum(alf < min(sqb, pu)) AS times FROM quickest WHERE network != 'ring'
    GROUP BY baselines HAVING count(alf + sqb + pu) = 6
  hot_queues: >-
    SELECT network, source || '>' || destination AS way, method, repeat, 1000 * queue_time_s AS queue FROM links
    WHERE part = 'biased'
      AND network || ' ' || way IN ('ladder 4>3', 'ring 2>1', 'japan Osaka>Nagoya', 'japan Hiroshima>Kanazawa')
  # One row for each cell of the paper's tables 1-3, in each repeat.
  cells: >-
    SELECT network, 'uniform hops' AS measure, method, repeat, hops AS amount, 1 AS weight FROM whole WHERE part = 'uniform'
    UNION ALL SELECT network, 'uniform queue ms', method, repeat, queue, 1 FROM whole WHERE part = 'uniform'
    UNION ALL SELECT network, 'biased transfer ms', method, repeat, transfer, 1 FROM whole WHERE part = 'biased'
    UNION ALL SELECT network, 'biased hops', method, repeat, hops, 1 FROM whole WHERE part = 'biased'
    UNION ALL SELECT network, 'pair transfer ms', method, repeat, transfer, delivered FROM watched
    UNION ALL SELECT network, 'pair hops', method, repeat, hops, delivered FROM watched
    UNION ALL SELECT network, 'queue ' || way || ' ms', method, repeat, queue, 1 FROM hot_queues
  means: >-
    SELECT network, measure,
      sum(amount * weight * (method = 'sqb')) / sum(weight * (method = 'sqb')) AS sqb,
      sum(amount * weight * (method = 'pu')) / sum(weight * (method = 'pu')) AS pu,
      sum(amount * weight * (method = 'alf')) / sum(weight * (method = 'alf')) AS alf
    FROM cells GROUP BY network, measure

claims:
  - id: quickest
    text: Of the six transfer times on the ladder and Japan, those in which ALF is the quickest method
    query: SELECT times FROM wins WHERE baselines = 'tuned'
    paper: 6
    range: [5, 6]
    cause: &tuning
      text: The order depends on how the baselines are tuned. Tuned here, they turn aside only where it clearly pays.
      trial:
        profile: paper
        only: {part: [uniform, biased]}
        set: {parameters: {sqb: {bias: 0.75}, pu: {bias: 1, interval: 0.5s}}}
  - id: quickest-plain
    kind: extension
    text: The same, against plain baselines
    query: SELECT times FROM wins WHERE baselines = 'plain'
    paper: 6
    range: [5, 6]
    needs: {engine: sim}
    cause: &unpublished The paper's settings are not published, and these are only one other choice.
  # Any adaptive method comes within 15% of most entries, and `japan` was fitted to table 3.
  - id: table
    kind: calibration
    text: Tables 1-3
    query: SELECT * FROM means
    by: [network, measure]
    tolerance: 15%
    cause: >-
      The paper does not give its parameters. Tuned here, SQ+B and PU turn aside only where that clearly pays, and
      mostly beat the paper's. The quick profile also has few messages, and the Japan network is reconstructed.
    rows:
      - [ladder, uniform hops, 1.75, 1.89, 1.82, *tuning]
      - [ladder, uniform queue ms, 142, 147, 135]
      - [ladder, biased transfer ms, 159, 168, 154]
      - [ladder, biased hops, 1.35, 1.44, 1.41]
      - [ladder, pair transfer ms, 145, 151, 136]
      - [ladder, pair hops, 1.10, 1.20, 1.21, *tuning]
      - [ladder, queue 4>3 ms, 135, 130, 119]
      - [ring, uniform hops, 1.80, 1.81, 1.80]
      - [ring, uniform queue ms, 172, 166, 173]
      - [ring, biased transfer ms, 200, 181, 189]
      - [ring, biased hops, 1.57, 1.55, 1.54]
      - [ring, pair transfer ms, 367, 341, 355]
      - [ring, pair hops, 3.06, 3.01, 3.00]
      - [ring, queue 2>1 ms, 161, 144, 156]
      - [japan, uniform hops, 2.18, 2.39, 2.15]
      - [japan, uniform queue ms, 189, 184, 173]
      - [japan, biased transfer ms, 266, 241, 213]
      - [japan, biased hops, 1.98, 1.81, 1.67]
      - [japan, pair transfer ms, 586, 544, 499]
      - [japan, pair hops, 4.55, 4.37, 4.20]
      - [japan, queue Osaka>Nagoya ms, 181, 164, 158]
      - [japan, queue Hiroshima>Kanazawa ms, 184, 177, 162]
  - id: ranking
    text: The methods, from least to most
    query: >-
      SELECT network, measure, method, repeat, amount FROM cells
      UNION ALL SELECT network, 'uniform transfer ms', method, repeat, transfer FROM whole WHERE part = 'uniform'
    by: [network, measure]
    cause: >-
      The paper's settings are not published. The order changes between our tuned and plain baselines, and
      neither gives this one.
    # Methods that the paper's figures put within 1% of each other are left unranked.
    rows:
      - [ladder, uniform transfer ms, [[alf, sqb], pu]]
      - [ladder, uniform hops, [sqb, alf, pu]]
      - [ladder, uniform queue ms, [alf, sqb, pu], *tuning]
      - [ladder, biased transfer ms, [alf, sqb, pu]]
      - [ladder, biased hops, [sqb, alf, pu]]
      - [ladder, pair transfer ms, [alf, sqb, pu]]
      - [ladder, pair hops, [sqb, [pu, alf]]]
      - [ladder, queue 4>3 ms, [alf, pu, sqb]]
      - [ring, uniform transfer ms, [pu, [sqb, alf]],
        &pu "PU loses here both tuned and plain, so the paper's PU differs from ours in some detail that it omits."]
      - [ring, uniform queue ms, [pu, [sqb, alf]], *pu]
      - [ring, biased transfer ms, [pu, alf, sqb]]
      - [ring, biased hops, [[alf, pu], sqb]]
      - [ring, pair transfer ms, [pu, alf, sqb]]
      - [ring, pair hops, [[alf, pu], sqb]]
      - [ring, queue 2>1 ms, [pu, alf, sqb]]
      - [japan, uniform transfer ms, [alf, sqb, pu]]
      - [japan, uniform hops, [alf, sqb, pu]]
      - [japan, uniform queue ms, [alf, pu, sqb]]
      - [japan, biased transfer ms, [alf, pu, sqb], *tuning]
      - [japan, biased hops, [alf, pu, sqb], *tuning]
      - [japan, pair transfer ms, [alf, pu, sqb]]
      - [japan, pair hops, [alf, pu, sqb]]
      - [japan, queue Osaka>Nagoya ms, [alf, pu, sqb]]
      - [japan, queue Hiroshima>Kanazawa ms, [alf, pu, sqb]]
  - id: ranking-plain
    kind: extension
    text: The methods, from least to most, with plain baselines
    query: SELECT network, measure, method, repeat, transfer FROM transfer_times WHERE baselines = 'plain'
    by: [network, measure]
    needs: {engine: sim}
    cause: *unpublished
    rows:
      - [ladder, uniform transfer ms, [[alf, sqb], pu]]
      - [ladder, biased transfer ms, [alf, sqb, pu]]
      - [ladder, pair transfer ms, [alf, sqb, pu]]
      - [ring, uniform transfer ms, [pu, [sqb, alf]]]
      - [ring, biased transfer ms, [pu, alf, sqb]]
      - [ring, pair transfer ms, [pu, alf, sqb]]
      - [japan, uniform transfer ms, [alf, sqb, pu]]
      - [japan, biased transfer ms, [alf, pu, sqb]]
      - [japan, pair transfer ms, [alf, pu, sqb]]
  - id: alf-never-loops
    text: No message of ALF's comes to a node twice
    query: SELECT sum(looped) FROM whole WHERE method = 'alf'
    paper: 0
    unit: messages
    range: [0, 0]
  - id: sqb-loops
    text: Under biased load, SQ+B sends messages round in loops
    query: SELECT sum(looped) FROM totals WHERE method = 'sqb' AND part = 'biased' AND network = 'japan'
    unit: messages
    range: [1, null]

tables:
  - id: transfers
    title: Mean transfer time against tuned and plain baselines (ms)
    query: SELECT network, measure, baselines, sqb, pu, alf FROM quickest ORDER BY 1, 2, 3 DESC
  - id: loops
    title: Messages that came to a node twice, and control traffic, at the paper's loads
    query: >-
      SELECT network, part AS load, method, avg(transfer) AS transfer_ms, sum(sent) AS messages, sum(looped) AS looped,
        avg(control) AS control_percent
      FROM whole WHERE part != 'lighter' GROUP BY 1, 2, 3
figures:
  - id: transfer-time
    title: Mean transfer time under uniform load (figures 3-5)
    query: SELECT network AS panel, offered AS x, transfer AS y, method AS series FROM whole WHERE part != 'biased'
    x: Load (bit/s)
    y: Transfer time (ms)
  - id: biased
    kind: bar
    title: Mean transfer time under biased load
    query: SELECT network AS x, transfer AS y, method AS series FROM whole WHERE part = 'biased'
    x: Network
    y: Transfer time (ms)
  - id: loops
    kind: bar
    title: Messages that came to a node twice
    query: >-
      SELECT part || ' load' AS panel, network AS x, 100.0 * looped / sent AS y, method AS series
      FROM whole WHERE part != 'lighter'
    x: Network
    y: Messages (%)
