"""Masses and isotope patterns."""
