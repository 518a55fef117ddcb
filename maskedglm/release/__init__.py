"""The custodian's side: what is released, with how much noise, and in which files."""
