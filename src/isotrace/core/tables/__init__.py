"""The schema of each table, declared once."""
