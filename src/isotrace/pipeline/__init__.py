"""Stage order, workers and result folders."""
