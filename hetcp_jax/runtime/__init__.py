"""Chunks, memory, devices, compiled programs and progress, for batches and for studies."""
