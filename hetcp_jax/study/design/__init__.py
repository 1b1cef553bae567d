"""From a design file to its cells and methods."""
