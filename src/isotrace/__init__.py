"""From raw MS1 mass spectra to an ion-by-sample table with error rates."""
