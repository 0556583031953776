# Real TCP beside what theory expects of it. docs/traffic.md has the figures.
#   sudo routebed run examples/tcp-checks.yaml --set part=[fill,fair,mathis,queue,alone]
#   sudo routebed run examples/tcp-checks.yaml --set part=many --switches native
title: TCP on routebed's links
algorithm: static
warmup: 5s
duration: 35s
parts:
  fill:
    topology: grid:1,2,rate=100Mbps,delay=25ms,queue=830
    sweep: {control: [cubic, bbr]}
    traffic: {from: 1, to: 2, protocol: tcp, size: 1448, congestion: $control}
  fair:
    topology: grid:1,2,rate=20Mbps,delay=10ms,queue=70
    traffic: {from: 1, to: 2, protocol: tcp, size: 1448, congestion: reno, count: 4}
  mathis:
    topology: grid:1,2,rate=100Mbps,delay=10ms,queue=830
    links: [{link: [1, 2], one_way: true, loss: 1%}]
    traffic: {from: 1, to: 2, protocol: tcp, size: 1448, congestion: reno}
  queue:
    topology: grid:1,2,rate=10Mbps,delay=10ms,queue=300
    duration: 15s
    sweep:
      policy:
        droptail: {kind: droptail, marks: false}
        codel: {kind: codel, marks: false}
        codel-ecn: {kind: codel, marks: true}
    links: [{link: all, discipline: $kind, ecn: $marks}]
    traffic: {from: 1, to: 2, protocol: tcp, size: 1448}
  alone:
    topology: grid:1,3,rate=20Mbps,delay=10ms,queue=1000
    warmup: 0s
    duration: 2s
    sweep: {amount: [1kB, 30kB, 300kB, 3MB]}
    traffic: {from: 1, to: 3, start: 0.2s, transfers: $amount}
  many:
    topology: ring:5,rate=100Mbps,delay=5ms
    warmup: 0s
    duration: 15s
    traffic: {pairs: all, transfers: {size: 10kB, sigma: 1, per_s: 40, number: 500}}
tables:
  - id: checks
    query: >-
      SELECT part, coalesce(control, policy, amount) AS setting, goodput_bps / 1e6 AS "goodput (Mbit/s)", fairness,
      CASE part WHEN 'mathis' THEN 8 * 1448 * sqrt(1.5 / 0.01) / rtt_s / 1e6 END AS "Mathis (Mbit/s)",
      CASE part WHEN 'queue' THEN 1000 * delay_p50_s - 10 END AS "median queueing (ms)", dropped,
      (SELECT sum(marked) FROM links WHERE point = t.point) AS marked, finished, slowdown_p50
      FROM totals AS t
