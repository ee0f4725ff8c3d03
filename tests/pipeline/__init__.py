"""A package, so that workers of a cluster can import its helpers."""
