"""What is kept beside the results, so that a rerun redoes only what changed."""
