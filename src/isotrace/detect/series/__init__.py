"""From the peak lists of a series of MALDI fractions to its features."""
