"""The correction in the monitor's threshold. Written by `bench/monitor_threshold.py`."""

HORIZONS = (5, 20, 80, 320, 1280, 5120)
BY_HORIZON = (-1.21, -1.369, -1.606, -2.016, -2.29, -2.36)
TAIL = 0.155
TAIL_BY_HORIZON = -4.162
TAIL_BY_BOTH = 5.289
