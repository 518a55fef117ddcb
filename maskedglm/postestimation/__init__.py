"""What follows a fit: margins, adjusted risks, predictions and tests; and Table 1."""
