"""Speed of the readers."""
