"""The monitoring network and its readers. Nothing here imports JAX."""
