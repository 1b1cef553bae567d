"""The error processes, means and scales that simulated series are made of."""
