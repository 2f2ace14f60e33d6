"""Drivers for real instruments. A link moves the bytes; a driver knows the commands."""
