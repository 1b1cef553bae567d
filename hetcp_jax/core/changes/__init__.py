"""Fitting, dating and searching for changes."""
