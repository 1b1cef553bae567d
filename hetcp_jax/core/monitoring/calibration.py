"""The correction in the monitor's threshold. Written by `bench/monitor_threshold.py`."""

HORIZONS = (5, 20, 80, 320, 1280, 5120)
BY_HORIZON = (-1.158, -1.457, -1.802, -2.193, -2.399, -2.417)
TAIL = 0.164
TAIL_BY_HORIZON = -4.661
TAIL_BY_BOTH = 6.084
