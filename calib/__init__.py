"""Calibration: measure through the bench, fit, store."""
