"""MCMC steps, the mode finder, and running chains over devices."""
