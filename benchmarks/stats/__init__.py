"""Differential tests."""
