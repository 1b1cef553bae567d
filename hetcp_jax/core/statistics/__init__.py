"""The CUSUM process, and the statistics that are computed from it."""
