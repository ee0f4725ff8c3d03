"""What the commands other than `run` do, each a thin use of the pipeline."""
