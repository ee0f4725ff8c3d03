"""The monoisotopic peaks of one MALDI spectrum."""
