"""Rescaling the τ² of the paper's model by gradient."""
