"""Recordings: samples from an array, with its positions and frequency."""
