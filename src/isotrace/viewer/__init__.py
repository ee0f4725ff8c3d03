"""A result folder in the browser, down to the raw signal. Start at `app.py`."""
