format: 2
title: Fast reroute with two-stage load balancing
paper: "Imura, Yoshihiro: Load Balancing in Failure State under IP Fast Reroute Scheme SBR"
description: >-
  One link fails in a Waxman network of 30 nodes and 60 links that carries constant flows. sbr-lp only
  detours round the failure; sbr also moves traffic off the links that this congests. The paper gives no packet
  size, queue size or flag time: 1,000 bytes, 50 packets and 1 s are reconstructed. The simulator also runs the
  other reading of the paper's flag, and repeated detours for several congested links. Two small networks
  measure the outage of each method and of FRR's real OSPF, and what the reordering does to TCP.

variables: {graph: 1, flow_count: 70}
topology: waxman:30,60,seed=$graph
links:
  # As in ns-2, a flow's 200 kbit/s is all that it takes of a link.
  - {link: all, rate: 1Mbps, delay: 1ms, queue: 50, overhead: -42}
algorithm: $method
traffic:
  - {random: $flow_count, rate: 200kbps, size: 1000, start: 1s}
events:
  - {at: 6s, link: random, state: down}
duration: 11s
warmup: 6s                                  # so totals, flows and states cover the 5 s after the failure
bin: 1s
drain: 3s
time_scale: $(max(1, flow_count / 35))

parts:
  # The rule that picks the case: on graph 1, the first draw (1, 2, ...) of flows and failure in which the
  # simulator's sbr sends 100 packets or more round congestion. Throughput plays no part in it.
  case:
    variables: {draw: 3}
    record: [link_series]
    sweep: {method: [sbr-lp, sbr]}
    traffic:
      - {random: $flow_count, seed: $draw, rate: 200kbps, size: 1000, start: 1s}
    events:
      - {at: 6s, link: random, seed: $draw, state: down}

  survey:
    sweep:
      method: [sbr-lp, sbr]
      flow_count: {from: 20, to: 150, step: 5}
      graph: [1, 2, 3, 4, 5]
    repeats: 6

  # The survey's cases again. A link is also flagged when it drops a packet that detoured round the failure.
  offered:
    engine: sim
    sweep: &cases
      flow_count: {from: 20, to: 150, step: 5}
      graph: [1, 2, 3, 4, 5]
    repeats: 6
    algorithm: sbr
    parameters: {sbr: {flag_on: offered}}

  # And with up to four detours for a packet, for the cases with several congested links (sections 4.2, 4.3).
  several:
    engine: sim
    sweep: *cases
    repeats: 6
    algorithm: sbr
    parameters: {sbr: {detours: 4}}

  # Figure 2.1, reconstructed. Towards 1, node 6 has a loop-free alternate; towards 8, node 3 has none.
  outage:
    variables:
      failure: {at: 1s, link: [3, 6], state: down}
      frozen: [{at: 0s, controller: stop}, $failure]
      detect: both
    sweep:
      repair:
        sbr: {method: sbr, timeline: $frozen}
        sbr-lp: {method: sbr-lp, timeline: $frozen}
        sbr-hara: {method: sbr-hara, timeline: $frozen}
        lfa: {method: lfa, timeline: $frozen}
        ospf: {method: ospf, timeline: [$failure]}
        ospf-hellos: {method: ospf, timeline: [$failure], detect: hellos}
    topology: &example
      nodes: [1, 2, 3, 4, 5, 6, 7, 8]
      links:
        - {ends: [1, 2]}
        - {ends: [1, 3]}
        - {ends: [3, 6]}
        - {ends: [2, 4]}
        - {ends: [4, 6]}
        - {ends: [6, 8]}
        - {ends: [2, 5]}
        - {ends: [5, 7]}
        - {ends: [7, 8]}
    parameters:
      ospf: {detect: $detect, hello: 250ms, dead: 1s}
    traffic: &both_ways
      - {pairs: [[1, 8], [8, 1]], rate: 200kbps, size: 100}
    events: $timeline
    duration: 3s
    warmup: 0.5s
    time_scale: 1

  # The same failure under FRR's real OSPF, with the model's timers. A link that loses every frame but keeps
  # its carrier is found out by the hellos, or sooner by BFD.
  outage-frr:
    engine: mininet
    variables:
      silent: {at: 1s, link: [3, 6], loss: 100%}
      timers: &timers {hello: 250ms, dead: 1s, spf_delay: 50ms, spf_hold: 200ms}
    sweep:
      repair:
        frr-ospf: {timeline: [{at: 1s, link: [3, 6], state: down}]}
        frr-ospf-hellos: {timeline: [$silent]}
        frr-ospf-bfd: {timeline: [$silent], timers: {<<: *timers, bfd: 50ms}}
    topology: *example
    algorithm: frr-ospf
    parameters: {frr-ospf: $timers}
    traffic: *both_ways
    events: $timeline
    duration: 3s
    warmup: 0.5s
    time_scale: 1
    parallel: 3

  # Figure 3.1, reconstructed. Once 1-2 is down, the UDP flow from 1 takes half of 3-4 from the TCP flow.
  # sbr then sends some segments by 3-5-6-4, where they overtake the 26 frames (220 ms) queued on 3-4.
  # sbr-even delays that path by as much, which leaves the extra capacity and removes most of the overtaking.
  tcp:
    engine: mininet
    variables: {lag: 1ms}
    sweep:
      setting:
        sbr-lp: {method: sbr-lp}
        sbr: {method: sbr}
        sbr-even: {method: sbr, lag: 200ms}
    topology:
      nodes: [1, 2, 3, 4, 5, 6]
      links:
        - {ends: [1, 2], cost: 1.5}
        - {ends: [1, 3]}
        - {ends: [3, 4]}
        - {ends: [4, 2]}
        - {ends: [3, 5]}
        - {ends: [5, 6]}
        - {ends: [6, 4]}
    links:
      - {link: all, rate: 1Mbps, delay: 1ms, queue: 50}
      - {link: [5, 6], one_way: true, delay: $lag}
    traffic:
      - {from: 1, to: 2, rate: 500kbps}
      - {from: 3, to: 4, protocol: tcp, start: 2s}
    events:
      - {at: 1s, link: [1, 2], state: down}
    duration: 30s
    warmup: 6s
    bin: 2s                                 # the table halves each bin's retransmits
    time_scale: 1

views:
  # The cases of a family differ only by added flows. They are not independent, so rankings pair families.
  measured: >-
    SELECT t.part, t.method, t.flow_count, t.point, t.dropped, t.repeat, t.graph || '/' || t.repeat AS family,
      (t.part = 'case') || '/' || t.graph || '/' || t.flow_count || '/' || t.repeat AS id,
      100 * t.mean_utilisation AS used,
      (SELECT avg(throughput_bps) FROM series WHERE point = t.point AND time_s >= 2 AND time_s < 6) AS before_bps,
      (SELECT avg(throughput_bps) FROM series WHERE point = t.point AND time_s >= 6 AND time_s < 11) AS after_bps,
      (SELECT min(2, coalesce(max((state + 1) / 2), 0)) FROM states WHERE point = t.point AND packets > 0) AS stage
    FROM totals t WHERE t.part NOT IN ('outage', 'outage-frr', 'tcp')
  runs: SELECT * FROM measured WHERE part IN ('case', 'survey')
  # A case is classed by the last stage of detour that sbr took in it.
  cases: >-
    SELECT part, id, repeat, flow_count, max(CASE method WHEN 'sbr' THEN stage END) AS stage,
      max(CASE method WHEN 'sbr' THEN after_bps END) / max(CASE method WHEN 'sbr-lp' THEN after_bps END)
        * 100 - 100 AS gain,
      max(CASE method WHEN 'sbr' THEN before_bps END) / max(CASE method WHEN 'sbr-lp' THEN before_bps END)
        * 100 - 100 AS gain_before
    FROM runs GROUP BY id
  congested: >-
    SELECT *, 100 * after_bps / before_bps AS kept FROM runs
    WHERE id IN (SELECT id FROM runs WHERE method = 'sbr' AND stage = 2)
  # A few cases cannot stand for the paper's 810, so the claims on the survey see none below 100.
  surveyed: >-
    SELECT * FROM cases WHERE part = 'survey'
    AND (SELECT count(*) FROM totals WHERE part = 'survey' AND method = 'sbr') >= 100
  judged: SELECT * FROM congested WHERE part = 'survey' AND EXISTS (SELECT * FROM surveyed)
  # Each survey case that the variants also ran: the part of its throughput that each method keeps (%).
  variants: >-
    SELECT id, family, max(stage) FILTER (WHERE method = 'sbr') AS stage,
      max(stage) FILTER (WHERE part = 'offered') AS offered_stage,
      max(100 * after_bps / before_bps) FILTER (WHERE method = 'sbr-lp') AS lp,
      max(100 * after_bps / before_bps) FILTER (WHERE method = 'sbr') AS sbr,
      max(100 * after_bps / before_bps) FILTER (WHERE part = 'offered') AS offered,
      max(100 * after_bps / before_bps) FILTER (WHERE part = 'several') AS several,
      max(point) FILTER (WHERE method = 'sbr-lp') AS lp_point
    FROM measured WHERE part != 'case' GROUP BY id HAVING count(*) > 2
  # A link counts as congested if its queue overflows under sbr-lp.
  crowded: >-
    SELECT *, (SELECT count(*) FROM links WHERE point = lp_point AND queue_drops > 0) AS congested_links
    FROM variants WHERE stage = 2
  outages: >-
    SELECT repair, source || ' to ' || destination AS direction, 1000 * max(gap_s, outage_s) AS ms, dropped
    FROM flows WHERE part LIKE 'outage%'

claims:
  - id: same-before
    kind: calibration
    text: Before the failure both methods carry the same
    query: SELECT gain_before FROM cases WHERE part = 'case'
    paper: 0
    unit: "%"
    tolerance: 1
  - id: case-gain
    text: In one case of 70 flows, sbr carries more than sbr-lp after the failure
    query: SELECT gain FROM cases WHERE part = 'case'
    paper: 7
    unit: "%"
    tolerance: 50%
    cause: >-
      The paper's case is not published. In the one that our rule picks, sbr-lp loses three flows' worth of 70,
      so no method could gain 7%. No 70-flow case of the survey comes near it either.
  - id: case-kept
    text: In that case sbr keeps the throughput it had before the failure
    query: SELECT kept FROM congested WHERE part = 'case' AND method = 'sbr'
    paper: 100
    unit: "%"
    range: [99, null]
    cause: >-
      The failure puts three flows too many on one link, and the second stage finds room for part of them.
      It saves fewer packets on Mininet, where a threshold acts a little late.
  - id: mean-gain
    text: Over the cases with a congestion detour, sbr keeps more of its throughput than sbr-lp
    needs: {engine: sim}
    query: >-
      SELECT avg(CASE method WHEN 'sbr' THEN kept END) - avg(CASE method WHEN 'sbr-lp' THEN kept END) FROM judged
    samples: >-
      SELECT avg(CASE method WHEN 'sbr' THEN kept END) - avg(CASE method WHEN 'sbr-lp' THEN kept END) FROM judged
      GROUP BY repeat
    paper: 2
    unit: points
    tolerance: 50%
  - id: ranking
    text: In those cases sbr keeps the larger part of its throughput (%)
    needs: {engine: sim}
    query: SELECT method, family, avg(kept) FROM judged GROUP BY 1, 2
    paper: [sbr-lp, sbr]
  - id: mostly-kept
    text: In most of those cases sbr keeps 99% of its throughput or more
    needs: {engine: sim}
    query: SELECT 100 * avg(kept >= 99) FROM judged WHERE method = 'sbr'
    samples: SELECT 100 * avg(kept >= 99) FROM judged WHERE method = 'sbr' GROUP BY repeat
    unit: "% of cases"
    range: [75, null]
    cause:
      text: >-
        Most congestion detours occur with 100 flows or more, where our graphs lose packets even before the failure
        and detours find little spare room. The paper's graphs and queue size are not published.
      trial: {only: {part: survey}, set: {flow_count: {from: 20, to: 70, step: 5}}, profile: paper}
  - id: fewer-drops
    text: In those cases sbr drops fewer packets
    needs: {engine: sim}
    query: SELECT method, family, avg(dropped) FROM judged GROUP BY 1, 2
    paper: [sbr, sbr-lp]
  - id: drops-spread
    text: The drops are spread, so the worst-hit flow loses fewer packets under sbr
    needs: {engine: sim}
    query: >-
      SELECT method, family, avg((SELECT max(dropped) FROM flows WHERE point = j.point)) FROM judged j GROUP BY 1, 2
    paper: [sbr, sbr-lp]
  - id: onset
    text: The fewest flows with which a congestion detour occurs
    needs: {engine: sim}
    query: SELECT min(iif(stage = 2, flow_count, 9e999)) FROM surveyed
    paper: 40
    unit: flows
    tolerance: 10
  - id: more-with-load
    text: Cases with a congestion detour grow more common with the number of flows (correlation; 0 if none occur)
    needs: {engine: sim}
    query: >-
      SELECT iif(max(share) = 0, 0, corr(flow_count, share)) FROM
      (SELECT flow_count, avg(stage = 2) AS share FROM surveyed GROUP BY flow_count)
    range: [0.7, null]
  - id: no-correlation
    kind: calibration
    text: The throughput kept does not correlate with link utilisation
    needs: {engine: sim}
    query: SELECT method, corr(used, kept) FROM judged GROUP BY method
    by: [method]
    tolerance: 0.3
    rows:
      - [sbr, 0]
      - [sbr-lp, 0]
  - id: mean-gain-offered
    kind: extension
    text: The mean gain under the other reading of the flag
    needs: {engine: sim, profile: paper}
    query: SELECT avg(offered - lp) FROM variants WHERE offered_stage = 2 AND EXISTS (SELECT * FROM surveyed)
    paper: 2
    unit: points
    tolerance: 50%
  - id: further-detours
    kind: extension
    text: Further detours help, but by under 2 points (expected in section 4.3); the mean gain of up to four over one
    needs: {engine: sim, profile: paper}
    query: SELECT avg(several - sbr) FROM crowded WHERE EXISTS (SELECT * FROM surveyed)
    unit: points
    range: [0.1, 2]
  - id: recovery
    kind: extension
    text: With no controller, traffic is back within 50 ms (a remark in the paper's background)
    query: SELECT repair, max(ms) FROM outages GROUP BY repair
    by: [repair]
    unit: ms
    range: [null, 50]
    rows:
      - [sbr-lp, 50]
      - [sbr-hara, 50]
      - [sbr, 50]

tables:
  - id: flag
    title: The two readings of the flag, over the cases with a congestion detour under each
    query: >-
      SELECT * FROM (
        SELECT 'sent' AS flag_on, count(*) AS cases, avg(sbr - lp) AS "gain (points)", max(sbr - lp) AS "largest"
        FROM variants WHERE stage = 2
        UNION ALL SELECT 'offered', count(offered), avg(offered - lp), max(offered - lp)
        FROM variants WHERE offered_stage = 2)
      WHERE cases > 0
  - id: several
    title: Gain over sbr-lp in points, by the number of links that overflow under sbr-lp
    query: >-
      SELECT CASE WHEN congested_links < 2 THEN '0 or 1' WHEN congested_links < 5 THEN '2 to 4' ELSE '5 or more' END
        AS "congested links", count(*) AS cases, avg(sbr - lp) AS "one detour", avg(several - lp) AS "up to four"
      FROM crowded GROUP BY 1
  - id: case
    title: The case of 70 flows
    query: >-
      SELECT method, before_bps / 1e6 AS "before (Mbit/s)", after_bps / 1e6 AS "after (Mbit/s)", dropped,
        (SELECT sum(dropped > 0) FROM flows WHERE point = r.point) AS "flows with drops",
        (SELECT reordered FROM totals WHERE point = r.point) AS reordered,
        (SELECT coalesce(sum(packets), 0) FROM states WHERE point = r.point AND state = 4) AS "round congestion"
      FROM runs r WHERE part = 'case'
  - id: outage
    title: Outage by method; packets are 4 ms apart, and 2,000 ms is the rest of the run
    query: >-
      SELECT repair AS method, direction, avg(ms) AS "outage (ms)", avg(dropped) AS "packets lost"
      FROM outages GROUP BY 1, 2 ORDER BY 1, 2
  - id: tcp
    title: TCP beside a detoured UDP flow, after its first 4 s
    query: >-
      SELECT setting, avg(throughput_bps) / 1e6 AS "goodput (Mbit/s)",
        (SELECT sum(CASE destination WHEN 4 THEN utilisation ELSE -utilisation END) / count(DISTINCT point)
          FROM links WHERE setting = tcp.setting AND source || destination IN ('34', '64', '42'))
          AS "TCP frames in (Mbit/s)",
        avg(retransmits) / 2 AS "retransmits a second",
        (SELECT 100 * avg(loss) FROM flows WHERE setting = tcp.setting AND protocol = 'udp') AS "UDP loss (%)"
      FROM tcp WHERE time_s >= 6 GROUP BY setting

figures:
  - &throughput
    id: throughput
    title: Total throughput in the case of 70 flows (figure 4.1)
    query: >-
      SELECT time_s AS x, throughput_bps / 1e6 AS y, method AS series FROM series
      WHERE part = 'case' AND time_s >= 1 AND time_s < 11
    x: Time (s); the link fails at 6 s
    y: Throughput (Mbit/s)
  - &outage
    id: outage
    title: Outage by method
    kind: bar
    query: SELECT repair AS x, ms AS y, direction AS series FROM outages
    y: Outage (ms); 2,000 is the rest of the run
    log: [y]
  - &tcp
    id: tcp
    title: TCP on the link that a detour congests
    query: SELECT time_s AS x, throughput_bps / 1e6 AS y, setting AS series FROM tcp
    x: Time (s)
    y: TCP throughput (Mbit/s)
  - &drops
    id: drops
    title: Drops after the failure, for each flow that had any (figure 4.2)
    kind: bar
    query: >-
      SELECT flow AS x, dropped / 5.0 AS y, method AS series FROM flows
      WHERE part = 'case' AND flow IN (SELECT flow FROM flows WHERE part = 'case' AND dropped > 0)
    x: Flow
    y: Packets dropped a second
  - &kinds
    id: kinds
    title: The three kinds of case (figure 4.3)
    kind: stacked
    query: >-
      WITH kinds(stage, name) AS (VALUES (0, 'no detour'), (1, 'failure detour only'), (2, 'congestion detour'))
      SELECT flow_count AS x, 100 * avg(cases.stage = kinds.stage) AS y, name AS series FROM cases, kinds
      WHERE part = 'survey' OR NOT EXISTS (SELECT * FROM judged) GROUP BY flow_count, kinds.stage
    x: Flows
    y: Cases (%)
  - &utilisation
    id: utilisation
    title: Throughput kept, in the cases with a congestion detour (figures 4.4 and 4.5)
    kind: scatter
    query: SELECT used AS x, kept AS y, method AS panel FROM congested
    x: Mean link utilisation (%)
    y: Throughput after the failure (% of before)

profiles:
  quick:
    parts:
      survey: {engine: sim}   # all of it: a sample of its cases gives other verdicts
      offered: null
      several: null
      tcp: {parallel: 3}
  paper:
    parts:
      outage: {repeats: 5}
      outage-frr: {repeats: 5}
      tcp: {repeats: 5, duration: 66s}
    figures: [*kinds, *utilisation, *throughput, *drops, *outage, *tcp]   # the survey's come first
