"""Closed-loop frames on a bench."""
