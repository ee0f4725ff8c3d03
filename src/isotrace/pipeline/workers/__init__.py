"""Where the work on each run is done: in threads, or on a cluster."""
