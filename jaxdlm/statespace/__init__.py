"""Linear-Gaussian engines."""
