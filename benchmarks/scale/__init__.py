"""Reruns, workers and large cohorts."""
