"""Detection of LC-MS features."""
