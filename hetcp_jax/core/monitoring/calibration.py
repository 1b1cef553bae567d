"""The correction in the monitor's threshold. Written by `bench/monitor_threshold.py`."""

HORIZONS = (5, 20, 80, 320, 1280, 5120)
BY_HORIZON = (-1.154, -1.455, -1.787, -2.168, -2.386, -2.418)
TAIL = 0.164
TAIL_BY_HORIZON = -4.65
TAIL_BY_BOTH = 5.99
