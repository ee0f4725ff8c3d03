"""From identification files to one filtered table of the runs at hand."""
