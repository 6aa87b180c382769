"""Judging a fit and a network: scores and baselines, validation, τ² tuning, monitors and design."""
