"""Stamps, numbers, zones and column names as people write them."""
