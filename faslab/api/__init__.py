"""Each command's Python call."""
