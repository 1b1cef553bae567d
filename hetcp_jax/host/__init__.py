"""The host interface: input checks, labels, missing values, chunks, devices and results."""
