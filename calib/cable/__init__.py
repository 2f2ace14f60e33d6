"""The calibration of a scan's one cable: its phase as a function of the antenna's place."""
