"""Other ways to fit the same models under differential privacy."""
