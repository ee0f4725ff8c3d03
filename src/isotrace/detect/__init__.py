"""From an LC-MS map to features."""
