"""Watching a stream: the reference that the past gives, the windows held against it, and the threshold."""
