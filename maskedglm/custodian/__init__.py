"""What a custodian does: draft a codebook, publish from it, and account for the budget."""
