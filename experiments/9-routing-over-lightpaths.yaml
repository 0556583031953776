format: 2
title: Packet routing over lightpaths, through a cut and a shift of demand
description: >-
  The fibres of the network `japan` carry 13 IP links, each a bundle of lightpaths. The run has four phases of equal length.
  The second begins when the fibre from Tokyo to Nagoya is cut, which darkens three IP links. In the third the demand shifts,
  and the fourth begins with the repair. The packet layer alone is a routing method over the policy `fixed`. The optical layer
  alone is `static` routing over `adapt`, which restores by hybrid signalling and moves transceivers, of which none is spare.
  The rates stand for gigabits, so control traffic is scaled alike. No paper measured this, so every claim is an extension.

variables:
  phase: 30      # seconds
  gain: 10       # multiplies all rates
  clock: 1
repeats: 5

topology: japan
links:
  - {link: all, rate: $(500 * gain)kbps, queue: 30}   # of one wavelength
  # Each delay is that of light in a fibre along the great circle.
  - {link: [Tokyo, Sendai], delay: 1.5ms}
  - {link: [Tokyo, Nagoya], delay: 1.3ms}
  - {link: [Tokyo, Kanazawa], delay: 1.5ms}
  - {link: [Tokyo, Sapporo], delay: 4.2ms}
  - {link: [Sendai, Sapporo], delay: 2.7ms}
  - {link: [Nagoya, Osaka], delay: 0.7ms}
  - {link: [Kanazawa, Sapporo], delay: 4.1ms}
  - {link: [Kanazawa, Hiroshima], delay: 2.3ms}
  - {link: [Osaka, Hiroshima], delay: 1.4ms}
  - {link: [Osaka, Kitakyushu], delay: 2.2ms}
  - {link: [Hiroshima, Kitakyushu], delay: 0.8ms}
optical:
  policy: $policy
  parameters: {adapt: {period: 2s}}
  lightpaths: 2
  transceivers: {Sapporo: 7, Sendai: 6, Tokyo: 8, Kanazawa: 6, Nagoya: 4, Osaka: 9, Hiroshima: 6, Kitakyushu: 4}
  links:
    - {ends: [Tokyo, Osaka], via: [Nagoya]}
    - {ends: [Sendai, Nagoya], via: [Tokyo]}
    - {ends: [Sapporo, Osaka], via: [Tokyo, Nagoya], lightpaths: 1}
    - [Tokyo, Sendai]
    - [Tokyo, Kanazawa]
    - [Tokyo, Sapporo]
    - [Sendai, Sapporo]
    - [Nagoya, Osaka]
    - [Kanazawa, Sapporo]
    - [Kanazawa, Hiroshima]
    - [Osaka, Hiroshima]
    - [Osaka, Kitakyushu]
    - [Hiroshima, Kitakyushu]
control_scale: $(gain / 1000)
algorithm: $method
parameters:
  # The papers' own periods are longer than a quick phase.
  nrei: {destinations: [Osaka, Nagoya, Hiroshima], probe_period: 250ms, window: $(phase), update_period: 1s}
  alf: {interval: 1s}
traffic:
  - {from: Tokyo, to: Osaka, rate: $(700 * gain)kbps}
  - &sendai {from: Sendai, to: Nagoya, rate: $(300 * gain)kbps, stop: $(2 * phase)s}
  - &kanazawa {from: Kanazawa, to: Hiroshima, rate: $(500 * gain)kbps}
  # Kanazawa then sends more than any one IP link can carry, since its other links keep a transceiver each.
  - &shift {from: Kanazawa, to: Hiroshima, rate: $(1700 * gain)kbps, start: $(2 * phase)s}
events:
  - {at: $(phase)s, link: [Tokyo, Nagoya], state: down}
  - {at: $(3 * phase)s, link: [Tokyo, Nagoya], state: up}
duration: $(4 * phase)s
bin: 500ms
drain: 1s
time_scale: $clock
record: [link_series]

parts:
  udp:
    sweep:
      method: [toll, static, nrei, sbr, lbr]
      policy: [fixed, adapt]
  # On Open vSwitch, a method that follows every change of a queue needs a slowed clock.
  alf:
    variables: {method: alf, clock: 2}
    sweep: {policy: [fixed, adapt]}
  # One connection takes the place of the flow from Tokyo to Osaka.
  tcp:
    engine: mininet
    sweep:
      layers:
        packet layer alone: {method: sbr, policy: fixed}
        optical layer alone: {method: static, policy: adapt}
        both, with sbr: {method: sbr, policy: adapt}
        both, with toll: {method: toll, policy: adapt}
    traffic: [{from: Tokyo, to: Osaka, protocol: tcp}, *sendai, *kanazawa, *shift]

profiles:
  paper: {}
  quick:
    variables: {phase: 6, gain: 1}
    repeats: 1
    parallel: 3
    parts:
      alf: {parallel: 2}

views:
  stages: >-
    SELECT column1 AS number, column2 AS stage FROM (VALUES (0, 'start'), (1, 'cut'), (2, 'shift'), (3, 'repair'))
  # A phase is judged by its second half.
  settled: >-
    SELECT method, policy, stage, number, loss FROM (
      SELECT method, policy, floor(time_s / phase) AS number, 100.0 * sum(dropped) / sum(sent) AS loss FROM series
      WHERE part != 'tcp' AND time_s - phase * floor(time_s / phase) >= phase / 2 GROUP BY method, policy, number)
    JOIN stages USING (number)
  whole: >-
    SELECT method, 100 * avg(loss) FILTER (WHERE policy = 'fixed') AS alone, 100 * avg(loss) FILTER (WHERE policy = 'adapt') AS together
    FROM totals WHERE part != 'tcp' GROUP BY method
  outages: >-
    SELECT method, policy, source, 1000 * avg(outage_s) AS ms FROM flows WHERE part != 'tcp' AND flow < 2 GROUP BY 1, 2, 3
  # When each IP link that the cut darkened has light again.
  relit: >-
    SELECT point, link, 1000 * (min(time_s) - phase) AS ms FROM ip_links
    WHERE policy = 'adapt' AND link < 3 AND time_s > phase AND lit > 0 GROUP BY point, link
  connection: >-
    SELECT layers, stage, number, avg(throughput_bps) / 1e3 / gain AS kbps, avg(window_bytes) / 1e3 AS window_kb, sum(retransmits) AS repeated
    FROM tcp JOIN stages ON number = floor(time_s / phase) GROUP BY layers, number

claims:
  - id: sbr-at-once
    kind: extension
    text: SBR repairs the flow from Tokyo before signalling could; its outage, over that of the optical layer alone
    query: >-
      SELECT avg(ms) FILTER (WHERE method = 'sbr') / avg(ms) FILTER (WHERE method = 'static')
      FROM outages WHERE policy = 'adapt' AND source = 'Tokyo'
    range: [null, 0.5]
  - id: shared-risk
    kind: extension
    text: SBR alone cannot repair the flow from Sendai, whose backup crosses the same fibre; its outage, as a part of the phase
    query: SELECT 100 * avg(outage_s / phase) FROM flows WHERE method = 'sbr' AND policy = 'fixed' AND part = 'udp' AND flow = 1
    unit: "%"
    range: [90, null]
  - id: restored
    kind: extension
    text: Hybrid signalling gives all three IP links light again within half a second
    query: SELECT avg(ms) FROM (SELECT iif(count(*) = 3, max(ms), 9e999) AS ms FROM relit GROUP BY point)
    unit: ms
    range: [null, 500]
  - id: beats-packet-layer
    kind: extension
    text: Every routing method loses less over `adapt` than alone; the smallest gain
    query: SELECT min(alone - together) FROM whole WHERE method != 'static'
    unit: points
    range: [0, null]
  - id: beats-optical-layer
    kind: extension
    text: Of NREI, ALF, LBR and toll over `adapt`, how many lose less than the optical layer alone
    query: >-
      SELECT sum(together < (SELECT together FROM whole WHERE method = 'static')) FROM whole
      WHERE method IN ('nrei', 'alf', 'lbr', 'toll')
    range: [4, 4]
    cause: >-
      LBR and `adapt` chase each other. LBR moves traffic to other routes, and `adapt` follows it with transceivers from the
      direct link. ALF and NREI gain little but a shorter outage, since they hardly leave a direct link that is full.
  - id: tcp-survives
    kind: extension
    text: With the optical layer alone, TCP's goodput in the phase of the cut is at least 80% of that just before it
    query: >-
      SELECT 100 * avg(throughput_bps) FILTER (WHERE time_s >= phase) / avg(throughput_bps) FILTER (WHERE time_s < phase)
      FROM tcp WHERE layers = 'optical layer alone' AND time_s >= phase / 2 AND time_s < 2 * phase
    unit: "%"
    range: [80, null]
    needs: {engine: mininet}

tables:
  - id: loss
    title: Loss (%) in the whole run, and in the second half of each phase
    query: >-
      SELECT method, policy, iif(policy = 'fixed', alone, together) AS "whole run",
        avg(loss) FILTER (WHERE number = 0) AS start, avg(loss) FILTER (WHERE number = 1) AS cut,
        avg(loss) FILTER (WHERE number = 2) AS shift, avg(loss) FILTER (WHERE number = 3) AS repair
      FROM settled JOIN whole USING (method) GROUP BY method, policy ORDER BY 3
  - id: outages
    title: The longest outage (ms) of the two flows that the cut hits
    query: >-
      SELECT method, policy, avg(ms) FILTER (WHERE source = 'Tokyo') AS "Tokyo to Osaka",
        avg(ms) FILTER (WHERE source = 'Sendai') AS "Sendai to Nagoya" FROM outages GROUP BY method, policy
  - id: connection
    title: The TCP connection in each phase
    query: >-
      SELECT layers, stage, kbps AS "goodput (kbit/s at a gain of 1)", window_kb AS "window (kB)", repeated AS "segments sent again"
      FROM connection ORDER BY layers, number

figures:
  - id: throughput
    title: Throughput through the cut, the shift of demand and the repair
    query: >-
      SELECT time_s AS x, throughput_bps / 1e6 AS y, method AS panel,
        iif(policy = 'fixed', 'lightpaths fixed', 'lightpaths adapt') AS series FROM series WHERE part != 'tcp'
    x: Time (s)
    y: Throughput (Mbit/s)
    columns: 3
  - id: window
    title: TCP's congestion window
    query: SELECT time_s AS x, window_bytes / 1e3 AS y, layers AS panel FROM tcp
    x: Time (s)
    y: Window (kB)
    columns: 2
  - id: goodput
    title: TCP's goodput
    query: SELECT time_s AS x, throughput_bps / 1e6 AS y, layers AS panel FROM tcp
    x: Time (s)
    y: Goodput (Mbit/s)
    columns: 2
