"""Hourly ozone between monitors, with honest uncertainty."""
