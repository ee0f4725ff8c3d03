"""Aligning a run with others in time, mass and intensity."""
