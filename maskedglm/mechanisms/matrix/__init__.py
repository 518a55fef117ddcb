"""The paper's mechanism: a secret rotation of the rows, plus noise on each."""
