"""For those who run a network: how each monitor compares with the others, and where monitors should be."""
