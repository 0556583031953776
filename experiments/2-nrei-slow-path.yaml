format: 2
title: NREI as one path slows down
paper: "Kashiwazaki et al.: An Adaptive Load Balancing for Network Traffic by Using One-way Delay"
description: >-
  UDP runs from Kochi to Sapporo. The path by Toyama gains 10 ms every 300 s, up to 100 ms, and loses it all
  at 3,300 s (the paper's figures 6 to 8). The hubs and d_limit are reconstructed. The hubs were rebuilt after
  first results, from the paper's link data alone, so the simulator also shows how the results move with their buffer.

variables:
  method: nrei
  probe_ms: 100
  step: 300     # the seconds for which each delay lasts
  span: 3600    # the seconds in one sample of a claim's interval: here a whole repeat
sweep:
  load: [3, 4, 5]
repeats: 5

topology: jgn
algorithm: $method
parameters:
  nrei:
    probe_period: $(probe_ms)ms
    window: $(100000 // probe_ms)   # 100 s of scores
    d_limit: 400ms
    sources: [Kochi]
    destinations: [Sapporo]
traffic:
  - {from: Kochi, to: Sapporo, rate: $(load)Mbps, size: 1470, tool: iperf3}
events:   # the link's own 10.85 ms, plus the delay generator
  - {at: $(1 * step)s, link: [Kochi, Toyama], one_way: true, delay: 20.85ms}
  - {at: $(2 * step)s, link: [Kochi, Toyama], one_way: true, delay: 30.85ms}
  - {at: $(3 * step)s, link: [Kochi, Toyama], one_way: true, delay: 40.85ms}
  - {at: $(4 * step)s, link: [Kochi, Toyama], one_way: true, delay: 50.85ms}
  - {at: $(5 * step)s, link: [Kochi, Toyama], one_way: true, delay: 60.85ms}
  - {at: $(6 * step)s, link: [Kochi, Toyama], one_way: true, delay: 70.85ms}
  - {at: $(7 * step)s, link: [Kochi, Toyama], one_way: true, delay: 80.85ms}
  - {at: $(8 * step)s, link: [Kochi, Toyama], one_way: true, delay: 90.85ms}
  - {at: $(9 * step)s, link: [Kochi, Toyama], one_way: true, delay: 100.85ms}
  - {at: $(10 * step)s, link: [Kochi, Toyama], one_way: true, delay: 110.85ms}
  - {at: $(11 * step)s, link: [Kochi, Toyama], one_way: true, delay: 10.85ms}
duration: $(12 * step)s
bin: 5s
record: [paths, weights, link_series]

parts:
  timeline: {}
  buffer:
    engine: sim
    sweep:
      load: [4, 5]
      frames: [1, 2, 3, 5, 10, 20]
    links:
      - {link: all, queue: $frames}
    bin: 10s
    record: [paths]

profiles:
  paper: {}
  quick:
    repeats: 1
    parallel: 3
    parts:
      timeline:   # Probes are seldom lost at 3 Mbit/s, so a fifth of them will do.
        variables: {load: 3, probe_ms: 500, span: 50}
        compress: 20
      heavy:      # Here lost probes drive the split, so all are sent, and each delay lasts for less time.
        sweep: {load: [4, 5]}
        variables: {step: 70, span: 70}
        compress: 5

views:
  routed: >-
    SELECT part, frames, load, repeat, step, span, delivered, dropped, delay_s, delay_sd_s,
    CASE WHEN path LIKE 'Kochi>Toyama%' THEN 'Toyama' ELSE 'Yamanashi' END AS relay,
    floor(time_s / 10 + 0.01) * 10 AS since_s
    FROM paths WHERE path LIKE 'Kochi>%' AND time_s < 12 * step
  relayed: SELECT * FROM routed WHERE part != 'buffer'
  # The part of the packets sent to Yamanashi, lost ones included, between two updates.
  splits: >-
    SELECT part, frames, load, repeat, step, since_s, repeat || '/' || floor(since_s / span) AS sample,
    100.0 * total(delivered + dropped) FILTER (WHERE relay = 'Yamanashi') / total(delivered + dropped) AS percent
    FROM routed GROUP BY part, frames, load, repeat, since_s
  shares: SELECT load, repeat, step, sample, since_s, percent FROM splits WHERE part != 'buffer'
  early: SELECT * FROM shares WHERE load = 3 AND since_s >= 100 AND since_s < 300
  # From 40 to 100 ms of added delay, which is the paper's 1,200 to 3,300 s.
  late: SELECT * FROM shares WHERE since_s >= 4 * step AND since_s < 11 * step

claims:
  - id: start
    text: At 3 Mbit/s, Toyama's share before any delay is added
    query: SELECT 100 - avg(percent) FROM early
    samples: SELECT 100 - avg(percent) FROM early GROUP BY sample
    paper: 60
    unit: "%"
    tolerance: 2
  - id: all-on-yamanashi
    text: At 3 Mbit/s, the added delay that puts all traffic on Yamanashi
    query: >-
      SELECT min(iif(percent >= 99.5, added, 9e999)) FROM (
        SELECT 10 * floor(since_s / 300) AS added, avg(percent) AS percent FROM shares
        WHERE load = 3 AND since_s < 3300 AND since_s % 300 >= 150 GROUP BY added)
    paper: 50
    unit: ms
    range: [40, 50]   # the paper's own formula gives 40
  - id: recovery
    text: At 3 Mbit/s, the time from the reset until the split is 60:40 again
    query: >-
      SELECT avg(seconds) FROM (
        SELECT min(iif(percent >= 60, time_s, 9e999)) - 3300 AS seconds FROM weights
        WHERE load = 3 AND time_s >= 3300 AND node = 'Kochi' AND next_hop = 'Toyama' GROUP BY repeat)
    paper: 95
    unit: s
    range: [80, 110]
  - id: mean-share
    text: Yamanashi's mean share from 40 to 100 ms of added delay, by load in Mbit/s
    query: SELECT load, avg(percent) FROM late GROUP BY load
    samples: SELECT load, avg(percent) FROM late GROUP BY load, sample
    by: [load]
    unit: "%"
    tolerance: 5
    rows:
      - [4, 73.9]
      - [5, 56.5]
    cause:
      text: >-
        With 3 frames of buffer, Yamanashi's hub drops probes before it is full, and their penalties send
        traffic back to the slow path.
      trial: {only: {part: timeline, load: 4}, set: {links: [{link: all, queue: 20}]}, profile: paper}
  - id: swing
    text: The standard deviation of that share within a run, by load in Mbit/s
    query: SELECT load, stdev(percent) FROM late GROUP BY load
    samples: SELECT load, stdev(percent) FROM late GROUP BY load, sample
    by: [load]
    unit: points
    tolerance: 50%
    rows:
      - [4, 7.15]
      - - 5
        - 5.32
        - text: >-
            One step too many overloads a hub, and the penalties of the probes that it drops throw the split
            several steps back.
          trial: {only: {part: timeline, load: 5}, set: {parameters.nrei.penalty: 100ms}, profile: paper}
  - id: swing-of-mean
    text: The same, read as the deviation of the mean of five runs
    query: >-
      SELECT load, stdev(percent) FROM (
        SELECT load, avg(percent) AS percent FROM late WHERE repeat <= 5 GROUP BY load, since_s HAVING count(*) = 5)
      GROUP BY load
    by: [load]
    unit: points
    tolerance: 50%
    needs: {engine: sim, profile: paper}
    rows:
      - [4, 7.15]
      - [5, 5.32]

tables:
  - id: shares
    title: Yamanashi's share from 40 to 100 ms of added delay, and loss over the whole run (%)
    query: >-
      SELECT load AS load_mbps, avg(percent) AS mean, stdev(percent) AS sd,
      (SELECT 100 * avg(loss) FROM totals WHERE part != 'buffer' AND totals.load = late.load) AS loss
      FROM late GROUP BY load
  - id: buffer
    title: That share by the hubs' buffer in frames, which is 3 in the other part (%)
    query: >-
      SELECT load AS load_mbps, frames, avg(percent) AS mean, stdev(percent) AS sd FROM splits
      WHERE part = 'buffer' AND since_s >= 1200 AND since_s < 3300 GROUP BY load, frames

figures:
  - id: shares
    title: Share of the packets by relay (the paper's figures 6 to 8)
    query: >-
      SELECT since_s * 300.0 / step AS x, 100 - avg(percent) AS y, 'Toyama' AS series, load || ' Mbit/s' AS panel
      FROM shares GROUP BY load, since_s
      UNION ALL SELECT since_s * 300.0 / step, avg(percent), 'Yamanashi', load || ' Mbit/s'
      FROM shares GROUP BY load, since_s
    x: Time in the paper's run (s)
    y: Share (%)
    columns: 1
  - id: delays
    title: One-way delay by relay (the paper's figures 6 to 8)
    query: >-
      SELECT floor(6 * since_s / step) * 50 AS x, 1000 * sum(delay_s * delivered) / sum(delivered) AS y,
      relay AS series, load || ' Mbit/s' AS panel
      FROM relayed WHERE delivered GROUP BY load, repeat, relay, x
    x: Time in the paper's run (s)
    y: One-way delay (ms)
    columns: 1
  - id: jitter
    title: Standard deviation of the delay by Yamanashi, at each added delay (the paper's figures 6 to 8)
    query: >-
      SELECT floor(since_s / step) * 300 AS x, load || ' Mbit/s' AS series,
      1000 * sqrt(sum(delivered * (pow(delay_s, 2) + pow(coalesce(delay_sd_s, 0), 2))) / sum(delivered)
        - pow(sum(delivered * delay_s) / sum(delivered), 2)) AS y
      FROM relayed WHERE delivered AND relay = 'Yamanashi' GROUP BY load, repeat, x
    x: Time in the paper's run (s)
    y: Standard deviation (ms)
