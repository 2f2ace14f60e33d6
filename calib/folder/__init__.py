"""A calibration folder: its files, and what they hold."""
