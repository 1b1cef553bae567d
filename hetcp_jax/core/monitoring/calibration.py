"""The correction in the monitor's threshold. Written by `bench/monitor_threshold.py`."""

HORIZONS = (5, 20, 80, 320, 1280, 5120)
BY_HORIZON = (-1.201, -1.377, -1.627, -2.029, -2.331, -2.38)
TAIL = 0.16
TAIL_BY_HORIZON = -4.219
TAIL_BY_BOTH = 5.376
