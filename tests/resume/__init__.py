"""A package, so that it is not taken for benchmarks/resume.py."""
