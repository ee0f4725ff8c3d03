"""Spectrum-level signal processing."""
