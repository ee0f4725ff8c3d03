"""Identification files: a module per format, and the checks that they share."""
