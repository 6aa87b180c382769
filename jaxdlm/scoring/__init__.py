"""Scores, the baselines that a model has to beat, and the check that ends every fit."""
