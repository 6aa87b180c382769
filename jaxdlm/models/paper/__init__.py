"""Dou, Le and Zidek's dynamic linear model."""
