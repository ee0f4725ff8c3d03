"""From spectra to features: in LC-MS runs, in MALDI series, and where an ion is asked for."""
