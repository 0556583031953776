format: 2
title: Tuning ALF, SQ+B and Periodic Updating
description: >-
  As in the ALF paper, each method gets the parameters with the least mean transfer time at medium load, here
  60% of experiment 3's uniform load. The mean is over the three networks, and all settings meet the same
  traffic. Run it with --engine sim.

variables: {bias: 0, theta: 0, step: 0}     # 0 in the results where a method has no such parameter
sweep:
  network:
    ladder: {high: 30000, couples: 30}
    ring: {high: 18750, couples: 30}
    japan: {high: 28000, couples: 56}

topology: $network
links:
  - {link: all, rate: 4838.4bps, delay: 0, overhead: -36, queue: 1000}
traffic:
  - {pairs: all, packets_per_s: $(0.6 * high / 500 / couples), size: 57, pattern: poisson, start: 1s}
duration: 520s
warmup: 20s

parts:
  sqb:
    sweep: {bias: [0.5, 0.75, 1, 1.5, 2, 3, 4]}
    algorithm: sqb
    parameters: {sqb: {bias: $bias}}
  pu:
    sweep: {bias: [0.75, 1, 1.5, 2, 3], step: [0.25, 1, 4, 16]}
    algorithm: pu
    parameters: {pu: {bias: $bias, interval: $(step)s}}
  alf:
    sweep: {theta: [0.1, 0.5, 0.75, 0.9], step: [0.1, 0.25, 1, 4, 16]}
    algorithm: alf
    parameters: {alf: {theta: $theta, interval: $(step)s}}

views:
  settings: >-
    SELECT part AS method, bias, theta, step AS interval_s, 1000 * avg(delay_s) AS transfer_ms FROM totals
    GROUP BY 1, 2, 3, 4
tables:
  - id: winners
    title: The best setting of each method
    query: SELECT method, bias, theta, interval_s, min(transfer_ms) AS transfer_ms FROM settings GROUP BY method
  - id: settings
    title: Every setting
    query: SELECT * FROM settings ORDER BY method, transfer_ms
