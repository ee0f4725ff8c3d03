"""Simulated experiments, written as an instrument and a search engine would."""
