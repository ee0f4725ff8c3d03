"""Loading identifications: their runs, q-values, proteins and times."""
