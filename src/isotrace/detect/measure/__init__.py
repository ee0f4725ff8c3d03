"""Finding and measuring given ions in the spectra, where the detector reported no feature."""
