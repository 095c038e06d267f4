name: Tests

on: [push, pull_request]

permissions:
  contents: read

jobs:
  everything:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # one test has an earlier release write a checkpoint
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: sudo apt-get update && sudo apt-get install -y gcc-mingw-w64-x86-64-win32
      - run: .ci/run

  lowest-versions:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install uv
      - run: uv pip install --system --resolution lowest-direct -r pyproject.toml --extra test --extra cluster
      - name: Install the lowest ROSCO, which needs none of its dependencies here
        run: uv pip install --system --resolution lowest-direct --no-deps -r pyproject.toml --extra rosco
      - run: uv pip install --system --no-deps .
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: .ci/openfast "$RUNNER_TEMP/openfast" && echo "$RUNNER_TEMP/openfast/bin" >> "$GITHUB_PATH"
      - run: windloop doctor
      - run: pytest -n auto

  systems:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install ".[test]"
      - run: windloop doctor
      - run: windloop demo
      - name: Test as a user who has neither OpenFAST nor ROSCO
        run: CI=false pytest -n auto
        shell: bash

  wheels:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python .ci/wheels.py
      - uses: actions/upload-artifact@v4
        with:
          name: wheels
          path: dist/

  installed-wheels:
    needs: wheels
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v4
        with:
          name: wheels
          path: dist
      - name: Pick this system's wheel
        run: pip download --no-index --no-deps --find-links dist --dest chosen windloop
      - run: pip install chosen/*.whl
        shell: bash
      - run: windloop doctor
      - run: windloop demo
