"""Drivers of switch matrices."""
