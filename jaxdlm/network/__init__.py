"""The Network, its geometry and its pollutants: all that models know of data. Nothing here imports JAX."""
