"""Directions: their angles, their compass bearings, and their errors against the truth."""
