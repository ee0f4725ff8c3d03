"""From the peaks of a series of fractions to its features."""
