"""The null laws of the statistics, and their tails."""
