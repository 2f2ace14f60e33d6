"""How good a calibration is, and what would make it better."""
