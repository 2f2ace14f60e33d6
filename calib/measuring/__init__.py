"""Taking the measurements of a calibration folder, through the bench."""
