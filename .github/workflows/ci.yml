name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  gate:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      # .ci/run needs Debian and root.
      image: rust:1.95-bookworm
      # dtn7's node serves HTTP only on ::1, and the tests need an init to reap what they kill.
      options: --init --sysctl net.ipv6.conf.all.disable_ipv6=0
    env:
      # ../shared cannot be published, so the tests that read it are skipped. Any other skip fails.
      BPGATE_WITHOUT_SHARED: "1"
      BPGATE_TOOLS: /opt/bpgate-tools
    steps:
      - uses: actions/checkout@v4
        with:
          # The API check reads the released commit.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/cache@v4
        with:
          path: /opt/bpgate-tools
          key: tools-${{ hashFiles('.ci/install*', 'integration-tests/tests/interop/hardy-peer/**') }}
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: rustup component add clippy rustfmt
      - run: .ci/run
