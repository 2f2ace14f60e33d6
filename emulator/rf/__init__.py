"""The RF truth: the antennas, their coupling, and the paths to a VNA."""
