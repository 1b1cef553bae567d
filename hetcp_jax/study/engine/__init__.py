"""Drawing, testing and counting, over devices and processes."""
