"""Many series on one clock: their common factors, and the changes that they share."""
