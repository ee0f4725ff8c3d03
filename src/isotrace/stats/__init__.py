"""From the matrix to an answer: normalisation, tests, proteins and targets."""
