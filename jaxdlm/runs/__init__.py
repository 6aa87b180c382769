"""Fitting, the fitted run, its file and its checkpoints."""
