"""From anything that a user passes to a labelled batch of series."""
