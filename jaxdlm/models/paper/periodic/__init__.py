"""The day-periodic engine, for the paper's model with complete data."""
