name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  # Tests that need the field records beside the checkout skip. With CI set they would fail.
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: env -u CI make tools lint docs test test-slow versions

  # The tests that start clusters need Linux's process groups and /proc, so the demo stands in for them.
  others:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install ".[dev]"
      - name: Run the main command, and repeat it
        run: |
          dispdask demo -o "line [1]"
          dispdask run "line [1]/survey.zarr" -o out --window auto --invert --workers 2
          dispdask run "line [1]/survey.zarr" -o out --window auto --invert
          dispdask status out
      - run: >-
          env -u CI python -m pytest -n auto --dist loadfile -m "not slow"
          tests/storage tests/survey tests/io tests/reading tests/results tests/methods tests/kernels
