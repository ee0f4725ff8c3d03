"""The work on one MALDI sample."""
