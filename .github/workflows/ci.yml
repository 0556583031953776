name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: debian:12
      options: --privileged
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends make git ca-certificates
      - uses: actions/checkout@v4
      - run: bash .ci/run
  experiment:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: debian:12
      options: --privileged
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends make git ca-certificates
      - uses: actions/checkout@v4
      # The job fails if a claim's value has moved from the reference run's by more than its noise.
      - run: make experiment-1 ARGS="--out out --against reference"
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: experiment-1
          path: out
