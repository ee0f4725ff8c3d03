"""LC-MS experiments with known truth."""
