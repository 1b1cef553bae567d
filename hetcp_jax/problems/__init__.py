"""What is computed for a batch, at once or when its result asks. `results` only words and draws it."""
