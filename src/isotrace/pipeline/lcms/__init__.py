"""The work on one LC-MS run."""
