"""Interpolation, gaps, forecasts, daily metrics and scores."""
