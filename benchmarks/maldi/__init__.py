"""Peaks, calibration and fraction series of MALDI spectra."""
