"""Naming ions: identifications on their features, and their transfer between runs."""
