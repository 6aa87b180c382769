"""Sensor calibration: each sensor's line and its own errors, which are estimated beside the main model."""
