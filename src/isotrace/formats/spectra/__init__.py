"""Spectrum files: a module per format, and one registry of them."""
