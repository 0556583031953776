format: 2
title: Lightpath set-up delay, hybrid against backward reservation
paper: "Ohashi: Implementation and Evaluation of a Fast Lightpath Set-up Method Based on Wavelength Reservation"
description: >-
  Three nodes in a line ask for lightpaths 1>2, 1>3 and 2>3 at one rate, and hold each for 1 s on average, on
  8 wavelengths (the report's sections 4.3 and 4.4). Set-up delay runs from the request to the first data packet,
  and as in the report it is measured for 1>3 alone. The sweep of the round trip, `adaptive`, and the parts on
  contention, blocking and routing go beyond the report.
  What a sender does when no wavelength is free is reconstructed: it tries again every 5 ms.

variables: {rate: 1.8, rtt_ms: 0.2, seconds: 200}
sweep:
  method: [forward, backward, hybrid, adaptive]
repeats: 3

topology:
  nodes: [1, 2, 3]
  links:
    - {ends: [1, 2]}
    - {ends: [2, 3]}
links:
  - {link: all, delay: $(rtt_ms / 4)ms}   # rtt_ms is from node 1 to node 3 and back
lightpaths:
  method: $method
  wavelengths: 8
  requests: {from: [1, 2], to: [2, 3], per_s: $rate, holding: 1s}
warmup: 2s
duration: $(2 + seconds)s

parts:
  load:
    sweep: {rate: [0.6, 1.2, 1.5, 1.8, 2.1, 2.4]}
  round-trip:
    variables: {seconds: 100}
    sweep: {rtt_ms: [0.2, 2, 6, 20]}
  chart:
    variables: {method: hybrid, rtt_ms: 4, rate: 1, seconds: 4}
    lightpaths: {trace: 1, requests: {from: 1, to: 3}}
    repeats: 1
  erlang:   # 4 erlangs on 4 wavelengths of one link
    variables: {method: backward, rate: 8, seconds: 200}
    lightpaths:
      wavelengths: 4
      retries: 0
      requests: {from: 1, to: 2, holding: 500ms}
      oxc: {add: 2ms, add_ack: 2ms, delete: 2ms, delete_ack: 2ms, unsettled: 0}   # adds under 1% to the load
  mesh:   # the report's future work (section 5); opposite corners have three routes of equal length
    variables: {method: hybrid}
    sweep: {routing: [fixed, computed], rate: [0.25, 0.5]}
    topology: grid:2,3
    lightpaths:
      routing: $routing
      wavelengths: 4
      requests: {from: [1, 2, 4], to: [3, 5, 6]}
  # Signals seldom cross while a lightpath lasts 50 round trips. Here it lasts one, with an OXC that takes no
  # time, as in the simulations that the report started from. That is too many set-ups to emulate.
  contention:
    engine: sim
    variables: {rtt_ms: 20, seconds: $(500 / rate)}
    sweep: {method: [backward, hybrid, adaptive], rate: [15, 30, 40]}
    lightpaths:
      requests: {holding: 20ms}
      oxc: &instant {add: 0, add_ack: 0, delete: 0, delete_ack: 0, unsettled: 0}
  busy-first-link:   # a light stream 1>3, whose short first link also carries `rate` requests a second
    engine: sim
    variables: {rtt_ms: 20, seconds: 25}
    sweep: {method: [backward, hybrid, adaptive], rate: [60, 180]}
    links:
      - {link: [1, 2], delay: 0.5ms}
      - {link: [2, 3], delay: 9.5ms}
    lightpaths:
      requests:
        - {from: 1, to: 3, per_s: 6, holding: 20ms}
        - {from: 1, to: 2, per_s: $rate, holding: 20ms}
      oxc: *instant

profiles:
  paper: {}
  quick:
    repeats: 1
    variables: {seconds: 16}
    time_scale: 2
    parallel: 8
    parts:
      load: {sweep: {rate: [0.6, 1.2, 1.8, 2.4]}}
      round-trip: {variables: {seconds: 10}, sweep: {method: [backward, hybrid], rtt_ms: [0.2, 2, 20]}}
      erlang: {variables: {seconds: 16}}
      mesh: {sweep: {rate: [0.5]}, parallel: 2}

views:
  setups: >-
    SELECT part, method, routing, rate, rtt_ms, repeat, time_s, source, destination, outcome, rounds, attempts, signals,
    1000 * setup_s AS ms, 1000 * signalling_s AS signalling_ms FROM requests
    WHERE part NOT IN ('load', 'round-trip', 'busy-first-link') OR (source = 1 AND destination = 3)
  runs: >-
    SELECT part, method, rate, rtt_ms, repeat, count(*) AS requests, avg(ms) AS ms, median(ms) AS median_ms,
    avg(attempts) AS attempts, avg(signals) AS signals, 100 * avg(rounds > 1) AS retried,
    sum(outcome != 'served') AS unfinished
    FROM setups GROUP BY 1, 2, 3, 4, 5
  rivals: >-
    SELECT part, rate, rtt_ms, avg(ms) FILTER (WHERE method = 'backward') AS backward,
    avg(ms) FILTER (WHERE method = 'hybrid') AS hybrid, avg(ms) FILTER (WHERE method = 'adaptive') AS adaptive,
    min(requests) AS fewest
    FROM runs GROUP BY 1, 2, 3
  # Hybrid's gain on the same requests, in spans of 4 s.
  gains: >-
    SELECT rate, avg(ms) FILTER (WHERE method = 'backward') AS backward,
    avg(ms) FILTER (WHERE method = 'backward') - avg(ms) FILTER (WHERE method = 'hybrid') AS gain
    FROM setups WHERE part = 'load' GROUP BY rate, repeat, floor((time_s - 2) / 4)
  best_gains: >-
    SELECT gain FROM gains
    WHERE rate = (SELECT rate FROM gains WHERE rate < 1.8 GROUP BY rate ORDER BY avg(gain) DESC LIMIT 1)
  losses: >-
    SELECT -100 * gain / (SELECT avg(backward) FROM gains WHERE rate > 1.8) AS percent FROM gains WHERE rate > 1.8
  batches: >-
    SELECT 100 * avg(outcome = 'blocked') AS blocked FROM setups WHERE part = 'erlang'
    GROUP BY repeat, floor(time_s / 2)

claims:
  - id: hybrid-gain
    text: Below 1.8 requests/s, hybrid sets up faster than backward, by as much as this
    query: SELECT avg(gain) FROM best_gains
    samples: SELECT gain FROM best_gains
    paper: 1.5
    unit: ms
    range: [0.75, 2.25]
    cause: >-
      The two methods send the same signals until a reservation fails, and at this load few do. Even then hybrid's
      forward try is confirmed just when backward's second try is, and a whole round trip is only 0.2 ms.
      The report's gain cannot come from its signalling rules. What Mininet shows is the machine's jitter.
  - id: hybrid-loss
    text: Above 1.8 requests/s, hybrid sets up more slowly than backward, by more than 5%
    query: SELECT avg(percent) FROM losses
    samples: SELECT percent FROM losses
    unit: "%"
    range: [5, null]
    cause: >-
      The delay at this load is the wait for a lightpath to end, which is the same for both. Hybrid's wasted
      reservations last a round trip, too short at 0.2 ms to be in another request's way.
  - id: oxc-share
    kind: calibration
    text: The OXC makes up most of a set-up, and signalling little (median share of signalling, 0.6 requests/s)
    query: SELECT median(100 * signalling_ms / ms) FROM setups WHERE part = 'load' AND rate = 0.6
    unit: "%"
    range: [0, 20]
  - id: adaptive
    kind: extension
    text: At its worst load, adaptive's mean delay over the better of hybrid and backward
    query: >-
      SELECT max(100 * (adaptive / min(backward, hybrid) - 1)) FROM rivals WHERE part = 'load' AND fewest >= 50
    needs: {engine: sim, profile: paper}   # with fewer requests, which one gets a freed wavelength decides it
    unit: "%"
    range: [null, 5]
  - id: hybrid-wins
    kind: extension
    needs: {engine: sim}
    text: When the sender's own link is busy, hybrid is faster than backward on a long route
    query: SELECT 100 * (1 - hybrid / backward) FROM rivals WHERE part = 'busy-first-link' AND rate = 180
    unit: "%"
    range: [5, null]
  - id: hybrid-loses
    kind: extension
    needs: {engine: sim}
    text: When every link is busy and signals cross, hybrid is slower than backward
    query: SELECT 100 * (hybrid / backward - 1) FROM rivals WHERE part = 'contention' AND rate = 40
    unit: "%"
    range: [5, null]
  - id: adaptive-contention
    kind: extension
    needs: {engine: sim}
    text: Where signals cross, adaptive's worst mean delay over the better method's
    query: >-
      SELECT part, max(100 * (adaptive / min(backward, hybrid) - 1)) FROM rivals
      WHERE part IN ('contention', 'busy-first-link') GROUP BY 1
    by: [part]
    unit: "%"
    range: [null, 5]
    rows:
      - [contention, 0]
      - [busy-first-link, 0]
    cause:
      text: >-
        Adaptive goes by the load alone, and turns to backward when it is high. But hybrid gains most when the
        load is high on the sender's own link.
      trial: {only: {part: busy-first-link}, set: {lightpaths.threshold: 100%}}
  - id: computed-routes
    kind: extension
    text: On a mesh, computed routes shorten the set-up; their mean delay over that of fixed routes, 0.5 requests/s
    query: >-
      SELECT avg(ms) FILTER (WHERE routing = 'computed') / avg(ms) FILTER (WHERE routing = 'fixed')
      FROM setups WHERE part = 'mesh' AND rate = 0.5
    range: [null, 0.9]
  - id: erlang-b
    kind: extension
    text: With no retries, blocking on one link less Erlang B's 31.07%, over its 95% interval
    query: SELECT (avg(blocked) - 31.07) / ci95(blocked) FROM batches
    range: [-1.5, 1.5]

tables:
  - id: load
    title: Set-up of 1>3 against the arrival rate, at a 0.2 ms round trip
    query: >-
      SELECT rate AS per_s, method, sum(requests) AS requests, avg(ms) AS mean_ms, avg(median_ms) AS median_ms,
      avg(retried) AS first_try_blocked_percent, avg(attempts) AS attempts, avg(signals) AS signals,
      sum(unfinished) AS unfinished FROM runs WHERE part = 'load' GROUP BY 1, 2
  - id: round-trip
    title: Set-up of 1>3 against the round trip, at 1.8 requests/s
    query: >-
      SELECT rtt_ms, method, sum(requests) AS requests, avg(ms) AS mean_ms, avg(median_ms) AS median_ms,
      avg(retried) AS first_try_blocked_percent, avg(attempts) AS attempts, avg(signals) AS signals,
      sum(unfinished) AS unfinished FROM runs WHERE part = 'round-trip' GROUP BY 1, 2
  - id: contention
    title: Where signals cross; for busy-first-link, the stream 1>3 alone
    query: >-
      SELECT part, rate AS per_s, method, count(*) AS requests, avg(ms) AS mean_ms, ci95(ms) AS ci95_ms,
      100 * avg(rounds > 1) AS first_try_blocked_percent, avg(attempts) AS attempts, avg(signals) AS signals
      FROM setups WHERE part IN ('contention', 'busy-first-link') GROUP BY 1, 2, 3
  - id: mesh
    title: Fixed against computed routes on a mesh of six nodes with 4 wavelengths
    query: >-
      SELECT rate AS per_s, routing, count(*) AS requests, avg(ms) AS mean_ms, median(ms) AS median_ms,
      100 * avg(rounds > 1) AS first_try_blocked_percent, sum(outcome != 'served') AS unfinished
      FROM setups WHERE part = 'mesh' GROUP BY 1, 2
  - id: messages
    title: Control packets a second in the whole network, at 1.8 requests/s
    query: >-
      SELECT protocol, method, avg(1.0 * packets / seconds) AS per_s FROM messages
      WHERE part = 'load' AND rate = 1.8 GROUP BY 1, 2
  - id: erlang
    title: Blocking of 4 erlangs on 4 wavelengths (%)
    query: SELECT avg(blocked) AS measured, ci95(blocked) AS ci95, 31.07 AS erlang_b FROM batches

figures:
  - id: load
    title: Set-up delay against the arrival rate (the report's figure 17)
    query: >-
      SELECT rate AS x, ms AS y, method AS series, 'Mean' AS panel FROM runs WHERE part = 'load'
      UNION ALL SELECT rate, median_ms, method, 'Median' FROM runs WHERE part = 'load'
    x: Arrival rate of each stream (requests/s)
    y: Set-up delay (ms)
  - id: contention
    title: Where hybrid wins and loses, with a 20 ms round trip and lightpaths of 20 ms
    query: >-
      SELECT rate AS x, ms AS y, method AS series,
      iif(part = 'contention', 'All three streams rise', 'Only 1>2 rises; the delay of 1>3') AS panel
      FROM setups WHERE part IN ('contention', 'busy-first-link')
    x: Arrival rate (requests/s)
    y: Set-up delay (ms)
  - id: round-trip
    title: Set-up delay against the round trip, at 1.8 requests/s
    query: >-
      SELECT rtt_ms AS x, ms AS y, method AS series, 'Mean' AS panel FROM runs WHERE part = 'round-trip'
      UNION ALL SELECT rtt_ms, median_ms, method, 'Median' FROM runs WHERE part = 'round-trip'
    x: Round trip from node 1 to node 3 (ms)
    y: Set-up delay (ms)
    log: [x]
  - id: chart
    title: One hybrid set-up, at a 4 ms round trip
    kind: messages
    query: >-
      SELECT source, destination, 1000 * sent_s AS sent, 1000 * arrived_s AS arrived, name AS series
      FROM signals WHERE name NOT IN ('RLS', 'Delete Branches')
    y: Time from the request (ms)
  - id: attempts
    title: Attempts and signals for one set-up
    query: >-
      SELECT rate AS x, attempts AS y, method AS series, 'Attempts' AS panel FROM runs WHERE part = 'load'
      UNION ALL SELECT rate, signals, method, 'Signals' FROM runs WHERE part = 'load'
    x: Arrival rate of each stream (requests/s)
    y: Mean for one request
