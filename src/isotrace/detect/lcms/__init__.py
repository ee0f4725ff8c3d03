"""Features of LC-MS runs: isotope envelopes that elute."""
