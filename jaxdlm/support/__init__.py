"""What every part shares: atomic writes, limits, devices, precision, progress and the wording of messages."""
