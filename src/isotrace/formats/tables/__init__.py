"""Tables as people save or type them, and as results are written."""
