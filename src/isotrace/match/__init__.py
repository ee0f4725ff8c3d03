"""Alignment and linking across runs."""
