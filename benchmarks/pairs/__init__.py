"""Pairs of labelled peptides."""
