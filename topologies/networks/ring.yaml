format: 3
description: >-
  The ring of Nishigaki, Ikeda and Ikegaya's ALF paper.
defaults: {rate: 4800bps}
nodes:
  - {name: 1, position: [0, 2]}
  - {name: 2, position: [1.73, 1]}
  - {name: 3, position: [1.73, -1]}
  - {name: 4, position: [0, -2]}
  - {name: 5, position: [-1.73, -1]}
  - {name: 6, position: [-1.73, 1]}
links:
  - [1, 2]
  - [2, 3]
  - [3, 4]
  - [4, 5]
  - [5, 6]
  - [6, 1]
