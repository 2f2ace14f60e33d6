"""Choosing the model: how many sources, which are near, and which have echoes."""
