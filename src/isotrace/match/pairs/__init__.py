"""Heavy/light pairs within a run, and their ratios across runs. See docs/methods.md."""
