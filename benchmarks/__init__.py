"""Measurements of accuracy and speed. docs/benchmarks.md has their methods and figures."""
