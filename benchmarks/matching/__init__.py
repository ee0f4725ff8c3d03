"""Alignment of runs, and transfer of identifications."""
