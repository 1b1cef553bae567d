"""What `monitor` and `Monitor` share: the history, the streams on their devices, and their latest values."""
