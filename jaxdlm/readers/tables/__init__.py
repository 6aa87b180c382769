"""From bytes and Python objects to tables of cells."""
