title: Names that the results also use
topology: ring:3
algorithm: static
variables: {protocol: mine}
sweep: {slowdown: [1, 2]}
traffic: [{from: 1, to: 2, rate: 100kbps}]
duration: 1s
views: {transfers: SELECT 7 AS n}
tables:
  - id: names
    query: >-
      SELECT protocol, slowdown, n, measured_protocol AS real, (SELECT count(*) FROM measured_transfers) AS none
      FROM flows, transfers
