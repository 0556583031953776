format: 2
title: The timing of an optical cross-connect
paper: "Ohashi: Implementation and Evaluation of a Fast Lightpath Set-up Method Based on Wavelength Reservation"
description: >-
  80 Mbit/s of iperf3 UDP crosses a lightpath while GSMP deletes and adds one OXC's cross-connect (the report's
  section 4.2). The delays are read from the times of GSMP and data packets. The OXC's profile was taken from the
  report, so these claims show that the emulated OXC keeps to it; they do not predict it. TCP across a
  switch-over is the report's future work.

variables: {hold_ms: 500, dark_ms: 0.7, cycles: 10}

topology:
  nodes: [1, 3]   # the report's two hosts; its one OXC is the receiver's
  links:
    - {ends: [1, 3], delay: 0.053ms}
lightpaths:
  switching: {from: 3, to: 1, at: 1, hold: $(hold_ms)ms, dark: $(dark_ms)ms, rate: 80Mbps, size: 1000}
duration: $(cycles * (hold_ms + dark_ms + 25) + hold_ms + 100)ms
# On a faster clock, these 10,000 packets a second can saturate two slow cores, and the machine's delays
# lengthen the gap in the traffic, which spans four events.
time_scale: 2.2

parts:
  switch:     # tables 2 and 4
    variables: {cycles: 20}
  darkness:   # figure 14, and at 1,000 ms tables 3 and 5
    variables: {hold_ms: 5000}
    sweep: {dark_ms: [0.7, 50, 100, 300, 500, 1000]}
    lightpaths: {oxc: {relock: true}}
  holding:    # figure 15
    variables: {dark_ms: 1}
    sweep: {hold_ms: [50, 100, 300, 500, 1000]}
  stall:      # the report does not say how often; here it is made common enough to measure
    variables: {hold_ms: 2000}
    lightpaths: {oxc: {stall: 100%}}
  tcp:
    engine: mininet
    time_scale: 1   # TCP's own timers do not scale
    variables: {hold_ms: 2000, cycles: 2}
    sweep: {dark_ms: [0.7, 50, 300]}
    lightpaths: {switching: {protocol: tcp, size: 1448}}
    links:
      - {link: all, rate: 20Mbps, delay: 10ms, queue: 50}

profiles:
  paper: {}
  quick:
    parts:
      darkness: {variables: {hold_ms: 1050, cycles: 4}, sweep: {dark_ms: [0.7, 300, 500, 1000]}}
      holding: {variables: {cycles: 5}, sweep: {hold_ms: [50, 300, 500]}}
      stall: {variables: {cycles: 2}}
      tcp: {sweep: {dark_ms: [0.7, 300]}}

views:
  # As in the report, 0.079 ms to the OXC and 0.053 ms from it are taken off the two switching delays.
  cycles: >-
    SELECT part, hold_ms, dark_ms, time_s, 1000 * last_packet_s AS d1, 1000 * delete_ack_s AS d2,
    1000 * wait_s AS d3, 1000 * add_ack_s AS d4, 1000 * first_packet_s AS d5,
    1000 * last_packet_s - 0.132 AS to_dark, 1000 * first_packet_s - 0.132 AS to_light,
    1000 * gap_s AS gap, 1000 * silence_s AS silence FROM switchings
  relocks: SELECT * FROM cycles WHERE part = 'darkness' AND dark_ms = 1000

claims:
  - id: delete-to-dark
    kind: calibration
    text: Delete Branches to dark (median)
    query: SELECT median(to_dark) FROM cycles WHERE part = 'switch'
    paper: 3.386
    unit: ms
    tolerance: 1
  - id: delete-ack
    kind: calibration
    text: Delete Branches to its ack (median; the report's four were 5.06 to 5.35 ms)
    query: SELECT median(d2) FROM cycles WHERE part = 'switch'
    paper: 5.164
    unit: ms
    tolerance: 1
  - id: add-to-light
    kind: calibration
    text: Add Branch to light, 0.7 ms after that ack (median)
    query: SELECT median(to_light) FROM cycles WHERE part = 'switch'
    paper: 6.878
    unit: ms
    tolerance: 1
  - id: add-ack
    kind: calibration
    text: Add Branch to its ack (median; the report's four were 10.86 to 11.18 ms)
    query: SELECT median(d4) FROM cycles WHERE part = 'switch'
    paper: 11.071
    unit: ms
    tolerance: 1
  - id: cold-add-ack
    kind: calibration
    text: After 1 s of darkness, Add Branch to its ack (median)
    query: SELECT median(d4) FROM relocks
    paper: 6.358
    unit: ms
    tolerance: 1
  - id: relock
    kind: calibration
    text: After 1 s of darkness, Add Branch to light (median; the report's two were 611 and 941 ms)
    query: SELECT median(to_light) FROM relocks
    paper: 776
    unit: ms
    range: [600, 950]
  - id: erratic
    kind: calibration
    text: The least darkness after which the time to light becomes erratic, with a deviation over 10 ms
    query: >-
      SELECT min(dark_ms) FROM
      (SELECT dark_ms, stdev(to_light) AS sd FROM cycles WHERE part = 'darkness' GROUP BY 1) WHERE sd > 10
    paper: 500
    unit: ms
    tolerance: 0
  - id: gap-short-hold
    kind: calibration
    text: The gap in the traffic when paths are held for 300 ms or less (median)
    query: SELECT median(gap) FROM cycles WHERE part = 'holding' AND hold_ms <= 300
    paper: 13
    unit: ms
    tolerance: 1
  - id: gap-long-hold
    kind: calibration
    text: The gap when they are held for 500 ms or more (median)
    query: SELECT median(gap) FROM cycles WHERE part = 'holding' AND hold_ms >= 500
    paper: 10
    unit: ms
    tolerance: 1
  - id: stall
    kind: calibration
    text: A stalled Add Branch takes this much longer than the usual 6.878 ms
    query: SELECT median(to_light) - 6.878 FROM cycles WHERE part = 'stall'
    paper: 30
    unit: ms
    tolerance: 10%
  - id: silence
    kind: calibration
    text: The silence that follows a stall
    query: SELECT median(silence) FROM cycles WHERE part = 'stall'
    paper: 1100
    unit: ms
    tolerance: 5%

tables:
  - id: times
    title: Times of the first cycles from Delete Branches, ms (the report's tables 2 and 3)
    query: >-
      SELECT dark_ms, n AS cycle, d1 AS t2, d2 AS t3, d2 + d3 AS t4, d2 + d3 + d5 AS t5, d2 + d3 + d4 AS t6 FROM
      (SELECT *, row_number() OVER (PARTITION BY part ORDER BY time_s) AS n FROM cycles
      WHERE part = 'switch' OR part = 'darkness' AND dark_ms = 1000) WHERE n <= 4 ORDER BY 1, 2
  - id: intervals
    title: Median intervals, ms (the report's tables 4 and 5)
    query: >-
      SELECT dark_ms, count(*) AS cycles, median(d1) AS d1, median(d2) AS d2, median(d3) AS d3, median(d4) AS d4,
      median(d5) AS d5, median(to_dark) AS to_dark, median(to_light) AS to_light FROM cycles
      WHERE part = 'switch' OR part = 'darkness' AND dark_ms = 1000 GROUP BY 1
  - id: tcp
    title: TCP at 20 Mbit/s and a 20 ms round trip, with a switch-over every 2 s
    query: >-
      SELECT dark_ms, avg(throughput_bps) / 1e6 AS mbps, sum(retransmits) AS retransmits,
      min(window_bytes) / 1000.0 AS least_window_kb FROM tcp WHERE time_s >= 1 GROUP BY 1

figures:
  - id: darkness
    title: Time to light against the darkness before it (the report's figure 14)
    kind: scatter
    query: SELECT dark_ms AS x, to_light AS y FROM cycles WHERE part = 'darkness'
    x: From the ack of Delete Branches to Add Branch (ms)
    y: Add Branch to light (ms)
    log: [x, y]
  - id: holding
    title: The gap in the traffic against the holding time (the report's figure 15)
    kind: scatter
    query: SELECT hold_ms AS x, gap AS y FROM cycles WHERE part = 'holding'
    x: Holding time (ms)
    y: Gap between packets (ms)
  - id: tcp
    title: TCP's window, with a switch-over after each 2 s of light
    query: SELECT time_s AS x, window_bytes / 1000.0 AS y, 'dark for ' || dark_ms || ' ms' AS series FROM tcp
    x: Time (s)
    y: Congestion window (kB)
