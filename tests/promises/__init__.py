"""What every release promises to programs and to stored results. See `record.py`."""
