"""Features of MALDI samples."""
