"""From the matrix to what differs: normalisation, tests, proteins and targets."""
