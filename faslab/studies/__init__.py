"""Studies: many emulated frames for each of several variations of a setup."""
