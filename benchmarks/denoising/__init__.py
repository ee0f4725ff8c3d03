"""Denoising of LC-MS maps."""
