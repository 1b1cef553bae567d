"""The correction in the monitor's threshold. Written by `bench/monitor_threshold.py`."""

HORIZONS = (5, 20, 80, 320, 1280, 5120)
BY_HORIZON = (-1.325, -1.291, -1.624, -2.097, -2.324, -2.365)
TAIL = 0.138
TAIL_BY_HORIZON = -4.015
TAIL_BY_BOTH = 7.112
