"""Estimates of the noise: its variance over time, and its dependence."""
