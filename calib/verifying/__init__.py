"""Checking that a calibration still holds."""
