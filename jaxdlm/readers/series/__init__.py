"""From a table's readings to one series for each site, in one unit and on one clock."""
