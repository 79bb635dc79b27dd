# This workflow has not yet been run on GitHub, and the tests have never been run on Windows.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    name: All checks
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  windows:
    name: Tests on Windows (not yet run)
    runs-on: windows-latest
    timeout-minutes: 60
    continue-on-error: true  # until they have passed there once
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install -e ".[test]"
      - run: python -m pip install --no-deps libarc1==0.1.0
      - run: python -m pytest -n auto
