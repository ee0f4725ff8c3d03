"""A local server that shows results down to the raw signal."""
