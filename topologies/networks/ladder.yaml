format: 3
description: >-
  The ladder of Nishigaki, Ikeda and Ikegaya's ALF paper. Reconstructed: the paper's figure is lost, and
  without the diagonals ALF could never detour.
defaults: {rate: 4800bps}
nodes:
  - {name: 1, position: [0, 1]}
  - {name: 2, position: [0, 0]}
  - {name: 3, position: [1, 1]}
  - {name: 4, position: [1, 0]}
  - {name: 5, position: [2, 1]}
  - {name: 6, position: [2, 0]}
links:
  - [1, 2]
  - [1, 3]
  - [2, 3]
  - [2, 4]
  - [3, 4]
  - [3, 5]
  - [4, 5]
  - [4, 6]
  - [5, 6]
