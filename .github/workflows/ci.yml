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
    timeout-minutes: 15
    container:
      image: debian:12
      options: --privileged
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends make git ca-certificates
      - uses: actions/checkout@v4
      # --strict fails the job on a claim that differs or a degraded run. At these loads none should differ.
      - run: make experiment-1 ARGS="--set load=[3,4] --out out --strict"
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: experiment-1
          path: out
