"""The quality of features: Mass Deviance, Isotope Deviance, and what they lead to."""
