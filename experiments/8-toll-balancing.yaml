format: 2
title: toll through a failure and a surge
description: >-
  toll beside the papers' methods, two traffic-engineering baselines and OSPF. Two full meshes of four nodes are joined by
  links of 2, 1.5, 1 and 1 Mbit/s (ten times that in the paper profile), and the western one sends to the eastern. The run has three phases of equal length.
  In the second a joining link is down, and in the third the demands also rise by a quarter. The rates stand for
  gigabits, so control traffic is scaled alike. No paper measured this, so every claim is an extension.

variables:
  phase: 30      # seconds
  gain: 10       # multiplies all rates
  clock: 1
sweep:
  # On Open vSwitch, the methods that follow each queue need a slowed clock.
  method: {alf: {clock: 2}, sbr: {clock: 2}, toll: {}, mcf: {}, texcp: {}, nrei: {}, lbr: {}, ospf: {}}
repeats: 5

topology:
  nodes: [w1, w2, w3, w4, e1, e2, e3, e4]
  defaults: {rate: $(2 * gain)Mbps, delay: 2ms, queue: 50}
  links:
    - [w1, w2]
    - [w2, w3]
    - [w3, w4]
    - [w4, w1]
    - [w1, w3]
    - [w2, w4]
    - [e1, e2]
    - [e2, e3]
    - [e3, e4]
    - [e4, e1]
    - [e1, e3]
    - [e2, e4]
    - {ends: [w1, e1], delay: 10ms}
    - {ends: [w2, e2], delay: 10ms, rate: $(gain)Mbps}
    - {ends: [w3, e3], delay: 10ms, rate: $(gain)Mbps}
    - {ends: [w4, e4], delay: 10ms, rate: $(1.5 * gain)Mbps}
control_scale: $(gain / 1000)
algorithm: $method
parameters:
  # The paper's NREI needs 110 s to settle. This one's window spans half a phase.
  nrei: {destinations: [e2, e3], probe_period: 250ms, window: $(2 * phase), update_period: 1s}
traffic:
  - {from: [w1, w4], to: [e2, e3], rate: $(200 * gain)kbps}
  - {pairs: [[w2, e3], [w3, e2]], rate: $(1000 * gain)kbps}
  - {pairs: [[w2, e3], [w3, e2]], rate: $(350 * gain)kbps, start: $(2 * phase)s}
events:
  - {at: $(phase)s, link: [w2, e2], state: down}
duration: $(3 * phase)s
phases: [$(phase / 2)s, $(phase)s, $(1.5 * phase)s, $(2 * phase)s, $(2.5 * phase)s]
drain: 2s
time_scale: $clock
record: [link_series]

profiles:
  paper: {}
  quick:
    variables: {phase: 12, gain: 1}
    repeats: 1
    parallel: 2
    time_scale: 1
    parts:
      others: {sweep: {method: [sbr, toll, mcf, texcp, nrei, lbr, ospf]}}
      # At these rates Open vSwitch would need minutes of slowed clock to follow ALF's queues.
      alf: {engine: sim, variables: {method: alf}}

views:
  # The optimum is that of the joining links: the demands with their headers, over what those links carry.
  phases: >-
    SELECT column1 AS number, column2 AS stage, column3 AS best FROM (VALUES
    (0, 'start', 2.8 * 1.042 / 5.5), (1, 'failure', 2.8 * 1.042 / 4.5), (2, 'surge', 3.5 * 1.042 / 4.5))
  # A phase is judged by its second half, and a link by what it is offered, which can pass 100%.
  busiest: >-
    SELECT point, floor(time_s / phase) AS number, peak_offered AS used FROM phase_totals
    WHERE time_s - phase * floor(time_s / phase) > phase / 4
  settled: >-
    SELECT method, stage, number, 100 * used AS used, 100 * (used / best - 1) AS distance, loss, delay_ms FROM (
      SELECT point, method, floor(time_s / phase) AS number, 100.0 * sum(dropped) / sum(sent) AS loss,
        1000 * sum(delay_s * delivered) / sum(delivered) AS delay_ms FROM series
      WHERE time_s - phase * floor(time_s / phase) >= phase / 2 GROUP BY point, number)
    JOIN busiest USING (point, number) JOIN phases USING (number)
  scores: >-
    SELECT method, 'busiest link above the optimum (%)' AS measure, avg(distance) AS score FROM settled GROUP BY method
    UNION ALL SELECT method, 'loss once settled (%)', avg(loss) FROM settled GROUP BY method
    UNION ALL SELECT method, 'loss in all (%)', 100 * avg(loss) FROM totals GROUP BY method
    UNION ALL SELECT method, 'delay once settled (ms)', avg(delay_ms) FROM settled GROUP BY method
    UNION ALL SELECT method, 'reordered (%)', 100.0 * sum(reordered) / sum(delivered) FROM totals GROUP BY method
    UNION ALL SELECT method, 'control messages a second', avg(control_packets / 3.0 / phase) FROM totals
      WHERE method != 'mcf' GROUP BY method

claims:
  - id: near-optimum
    kind: extension
    text: toll's busiest link is within 10% of the optimum's, in the phase where it is furthest
    query: SELECT max(mean) FROM (SELECT avg(distance) AS mean FROM settled WHERE method = 'toll' GROUP BY number)
    unit: "%"
    range: [null, 10]
    cause: &light
      text: >-
        The first phase has a load of 0.53. toll keeps to the quickest paths until a link is about 60% full, so there it
        stays above the optimum.
      trial: {set: {parameters.toll.light: 20%}}
  - id: settled-loss
    kind: extension
    text: Once settled, toll loses under 0.1%
    query: SELECT avg(loss) FROM settled WHERE method = 'toll'
    unit: "%"
    range: [null, 0.1]
  - id: beats-papers
    kind: extension
    text: Its busiest link is less busy than under any paper's method; the best of those, less toll
    query: >-
      SELECT min(used) FILTER (WHERE method IN ('nrei', 'alf', 'sbr', 'lbr')) - min(used) FILTER (WHERE method = 'toll')
      FROM (SELECT method, avg(used) AS used FROM settled GROUP BY method)
    unit: points
    range: [0, null]
  - id: near-central
    kind: extension
    text: It is within 3 points of the central linear program; toll less mcf
    query: SELECT avg(used) FILTER (WHERE method = 'toll') - avg(used) FILTER (WHERE method = 'mcf') FROM settled
    unit: points
    range: [null, 3]
    cause: *light

tables:
  - id: phases
    title: Each method at the end of each phase
    query: >-
      SELECT stage, method, avg(used) AS "peak offered (%)", avg(distance) AS "above optimum (%)",
      avg(loss) AS "loss (%)", avg(delay_ms) AS "delay (ms)" FROM settled GROUP BY number, method ORDER BY number, 5, 3
  - id: beaten
    title: Where another method beats toll
    query: >-
      SELECT measure, own.score AS toll, other.method AS "beaten by", other.score AS "its score"
      FROM scores AS own JOIN scores AS other USING (measure)
      WHERE own.method = 'toll' AND other.method != 'toll' AND other.score < own.score ORDER BY measure, 4

figures:
  - id: busiest
    title: The busiest link, through a failure and a surge
    query: >-
      SELECT time_s AS x, 100 * max(utilisation) AS y, method AS panel, 'measured' AS series FROM link_series
      GROUP BY point, time_s
      UNION ALL SELECT time_s, 100 * best, method, 'optimum' FROM series JOIN phases ON number = floor(time_s / phase)
    x: Time (s)
    y: Utilisation (%)
    columns: 4
  - id: scores
    title: The methods by each measure; lower is better
    kind: ranking
    query: SELECT method AS x, score AS y, measure AS panel FROM scores
