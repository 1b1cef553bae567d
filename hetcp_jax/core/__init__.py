"""The mathematics, one series at a time."""
