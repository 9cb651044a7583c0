name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        target: [test, test-oldest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make ${{ matrix.target }}

  # The CUDA emulators need Linux, and napari needs OpenGL, which these machines lack.
  others:
    runs-on: ${{ matrix.system }}
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install --editable ".[formats,test-tools]"
      - run: >-
          python -m pytest -q -n auto -m "not (emulated or nvrtc or gpu or gui)"
          --ignore tests/napari_plugin --ignore tests/test_packaging.py
      - run: morphchain demo --plate plate
      - run: morphchain count plate -o results
