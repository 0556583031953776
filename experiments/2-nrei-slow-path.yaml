format: 1
title: NREI as one path slows down
paper: "Kashiwazaki et al.: An Adaptive Load Balancing for Network Traffic by Using One-way Delay"
description: >-
  UDP runs from Kochi to Sapporo. The path by Toyama gains 10 ms every 300 s, up to 100 ms, and loses it all
  at 3,300 s (the paper's figures 6 to 8). The hubs' limit and queue, and d_limit, are reconstructed.

variables: {probe_ms: 100}
sweep:
  load: [3, 4, 5]
repeats: 5

topology: jgn
algorithm: nrei
parameters:
  nrei:
    probe_period: $(probe_ms)ms
    window: $(100000 // probe_ms)   # 100 s of scores
    d_limit: 400ms
    sources: [Kochi]
    destinations: [Sapporo]
traffic:
  - {from: Kochi, to: Sapporo, rate: $(load)Mbps, size: 1470, tool: iperf3}
events:   # the link's own 12.75 ms, plus the delay generator
  - {at: 300s, link: [Kochi, Toyama], one_way: true, delay: 22.75ms}
  - {at: 600s, link: [Kochi, Toyama], one_way: true, delay: 32.75ms}
  - {at: 900s, link: [Kochi, Toyama], one_way: true, delay: 42.75ms}
  - {at: 1200s, link: [Kochi, Toyama], one_way: true, delay: 52.75ms}
  - {at: 1500s, link: [Kochi, Toyama], one_way: true, delay: 62.75ms}
  - {at: 1800s, link: [Kochi, Toyama], one_way: true, delay: 72.75ms}
  - {at: 2100s, link: [Kochi, Toyama], one_way: true, delay: 82.75ms}
  - {at: 2400s, link: [Kochi, Toyama], one_way: true, delay: 92.75ms}
  - {at: 2700s, link: [Kochi, Toyama], one_way: true, delay: 102.75ms}
  - {at: 3000s, link: [Kochi, Toyama], one_way: true, delay: 112.75ms}
  - {at: 3300s, link: [Kochi, Toyama], one_way: true, delay: 12.75ms}
duration: 3600s
bin: 5s
record: [paths, weights, link_series]

profiles:
  paper: {}
  quick:
    compress: 20
    repeats: 1
    parallel: 3
    variables: {probe_ms: 500}

views:
  relayed: >-
    SELECT *, CASE WHEN path LIKE 'Kochi>Toyama%' THEN 'Toyama' ELSE 'Yamanashi' END AS relay,
    floor(time_s / 10 + 0.01) * 10 AS since_s
    FROM paths WHERE path LIKE 'Kochi>%' AND time_s < 3600
  # The part of the packets sent to Yamanashi, lost ones included, between two updates.
  shares: >-
    SELECT load, repeat, since_s,
    100.0 * total(delivered + dropped) FILTER (WHERE relay = 'Yamanashi') / total(delivered + dropped) AS percent
    FROM relayed GROUP BY load, repeat, since_s
  late: SELECT * FROM shares WHERE since_s >= 1200 AND since_s < 3300

claims:
  - id: start
    text: At 3 Mbit/s, Toyama's share before any delay is added
    query: SELECT 100 - avg(percent) FROM shares WHERE load = 3 AND since_s >= 100 AND since_s < 300
    paper: 60
    unit: "%"
    tolerance: 2
  - id: all-on-yamanashi
    text: At 3 Mbit/s, the added delay that puts all traffic on Yamanashi
    query: >-
      SELECT min(added) FROM (
        SELECT 10 * floor(since_s / 300) AS added FROM shares
        WHERE load = 3 AND since_s < 3300 AND since_s % 300 >= 150 GROUP BY added HAVING avg(percent) >= 99.5)
    paper: 50
    unit: ms
    range: [null, 50]
    cause: >-
      All the traffic fills 97% of the hub, so any burst from the sender queues there, which raises the delay by
      Yamanashi and gives Toyama a share back.
  - id: recovery
    text: At 3 Mbit/s, the time from the reset until the split is 60:40 again
    query: >-
      SELECT avg(seconds) FROM (
        SELECT min(time_s) + 5 - 3300 AS seconds FROM weights
        WHERE load = 3 AND time_s >= 3300 AND node = 'Kochi' AND next_hop = 'Toyama' AND percent >= 60
        GROUP BY repeat)
    paper: 95
    unit: s
    range: [80, 110]
  - id: mean-share
    text: Yamanashi's mean share from 1,200 to 3,300 s, by load in Mbit/s
    query: SELECT load, avg(percent) FROM late GROUP BY load
    by: [load]
    unit: "%"
    tolerance: 10
    rows:
      - [4, 73.9]
      - [5, 56.5]
  - id: swing
    text: The standard deviation of that share, by load in Mbit/s
    query: SELECT load, stdev(percent) FROM late GROUP BY load
    by: [load]
    unit: points
    tolerance: 5
    rows:
      - [4, 7.15]
      - [5, 5.32]
    cause: >-
      The reconstructed hub is a drop-tail queue. One step too many fills it, it then drops a large part of
      the probes, and their penalties throw the split several steps back. The quick profile widens the swing,
      since each of its fewer probes weighs more. The paper may also give the deviation of a mean of five runs.

tables:
  - id: shares
    title: Yamanashi's share from 1,200 to 3,300 s, and loss over the whole run (%)
    query: >-
      SELECT load AS load_mbps, avg(percent) AS mean, stdev(percent) AS sd,
      (SELECT 100 * avg(loss) FROM totals WHERE totals.load = late.load) AS loss FROM late GROUP BY load

figures:
  - id: shares
    title: Share of the packets by relay (the paper's figures 6 to 8)
    query: >-
      SELECT since_s AS x, 100 - avg(percent) AS y, 'Toyama' AS series, load || ' Mbit/s' AS panel
      FROM shares GROUP BY load, since_s
      UNION ALL SELECT since_s, avg(percent), 'Yamanashi', load || ' Mbit/s' FROM shares GROUP BY load, since_s
    x: Time (s)
    y: Share (%)
    columns: 1
  - id: delays
    title: One-way delay by relay (the paper's figures 6 to 8)
    query: >-
      SELECT floor(since_s / 50) * 50 AS x, 1000 * sum(delay_s * delivered) / sum(delivered) AS y,
      relay AS series, load || ' Mbit/s' AS panel
      FROM relayed WHERE delivered GROUP BY load, repeat, relay, x
    x: Time (s)
    y: One-way delay (ms)
    columns: 1
  - id: jitter
    title: Standard deviation of the delay by Yamanashi, over each 300 s (the paper's figures 6 to 8)
    query: >-
      SELECT floor(since_s / 300) * 300 AS x, load || ' Mbit/s' AS series,
      1000 * sqrt(sum(delivered * (pow(delay_s, 2) + pow(coalesce(delay_sd_s, 0), 2))) / sum(delivered)
        - pow(sum(delivered * delay_s) / sum(delivered), 2)) AS y
      FROM relayed WHERE delivered AND relay = 'Yamanashi' GROUP BY load, repeat, x
    x: Time (s)
    y: Standard deviation (ms)
