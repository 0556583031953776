format: 3
description: >-
  The Japanese network of Nishigaki, Ikeda and Ikegaya's ALF paper, with the nodes in its order.
  Reconstructed: the paper's figure is lost, and these links fit its table 3 best.
defaults: {rate: 4800bps, delay: 0}
nodes:
  - {name: Tokyo, latitude: 35.68, longitude: 139.77}
  - {name: Sendai, latitude: 38.27, longitude: 140.87}
  - {name: Nagoya, latitude: 35.18, longitude: 136.91}
  - {name: Kanazawa, latitude: 36.56, longitude: 136.66}
  - {name: Sapporo, latitude: 43.06, longitude: 141.35}
  - {name: Osaka, latitude: 34.69, longitude: 135.5}
  - {name: Hiroshima, latitude: 34.39, longitude: 132.46}
  - {name: Kitakyushu, latitude: 33.88, longitude: 130.88}
links:
  - [Tokyo, Sendai]
  - [Tokyo, Nagoya]
  - [Tokyo, Kanazawa]
  - [Tokyo, Sapporo]
  - [Sendai, Sapporo]
  - [Nagoya, Osaka]
  - [Kanazawa, Sapporo]
  - [Kanazawa, Hiroshima]
  - [Osaka, Hiroshima]
  - [Osaka, Kitakyushu]
  - [Hiroshima, Kitakyushu]
