name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:
    inputs:
      gpu:
        description: Also test on the self-hosted GPU runner
        type: boolean
        default: true

permissions:
  contents: read

jobs:
  cpu:
    name: Python ${{ matrix.python }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.14"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      # .ci/run would install these itself, but only as root.
      - run: sudo apt-get update -qq && sudo apt-get install -y -qq g++ samtools
      - run: .ci/run

  # Never started by a pull request, whose code must not run on a maintainer's machine.
  gpu:
    name: Real GPU
    if: github.event_name == 'workflow_dispatch' && inputs.gpu
    runs-on: [self-hosted, linux, gpu]
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.14"
      - run: python -m venv .venv && .venv/bin/pip install -q -e ".[dev]"
      # This fails without a working GPU, where the tests would fall back on the emulator.
      - run: .venv/bin/gpulighter --check-gpu
      - run: .venv/bin/pytest tests/gpu
