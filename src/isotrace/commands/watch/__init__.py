"""Analysing spectra while they are acquired."""
