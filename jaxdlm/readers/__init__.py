"""From agencies' files to a Network, and back to tidy files. Nothing here imports JAX."""
