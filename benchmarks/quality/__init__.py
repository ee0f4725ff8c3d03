"""Quality control of features."""
