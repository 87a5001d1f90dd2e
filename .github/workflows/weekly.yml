# The checks that are too slow for every pull request.
name: Weekly

on:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:
    inputs:
      first_seed:
        description: The first seed of the surveys, to repeat a run. By default, this week's.
        required: false

permissions:
  contents: read

jobs:
  weekly:
    name: ${{ matrix.name }}
    runs-on: ubuntu-latest
    timeout-minutes: 180
    strategy:
      fail-fast: false
      matrix:
        include:
          - name: AddressSanitizer
            command: make test-asan
          # Simulated fields of 20,000 points, the most that the dense reference takes
          - name: Accuracy contract
            command: make install && .venv/bin/python benchmarks/accuracy.py
          - name: Installations
            command: make test-install
          # Each week since 1970 has 1,000 seeds of its own, of which a run uses 200.
          - name: Surveys
            command: |
              first=${FIRST_SEED:-$(($(date +%s) / 604800 * 1000))}
              echo "The first seed is $first."
              make install
              .venv/bin/python benchmarks/surveys.py --first "$first"
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          # The oldest supported Python: the oldest supported dependencies have wheels for it.
          python-version: "3.11"
      - run: ${{ matrix.command }}
        env:
          FIRST_SEED: ${{ inputs.first_seed }}
