"""Removing chemical and random noise from LC-MS maps, chromatogram by chromatogram."""
