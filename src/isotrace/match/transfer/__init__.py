"""Tying identifications to features, and sharing them between runs. See docs/transfer.md."""
