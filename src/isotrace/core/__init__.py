"""The run type, table schemas, settings, errors and q-values."""
