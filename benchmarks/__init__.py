"""Benchmarks against the project's targets and its peers: `python -m benchmarks --help`."""
