"""MALDI fraction series with known truth."""
