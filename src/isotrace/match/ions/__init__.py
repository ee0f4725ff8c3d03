"""Linking the features of all runs into ions."""
