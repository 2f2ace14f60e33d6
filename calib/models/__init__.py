"""The parts of a calibration: coupling, stages, elements, and what is left uncertain."""
