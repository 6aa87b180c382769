"""The models, and the way from a network and the options of a fit to draws of their parameters."""
