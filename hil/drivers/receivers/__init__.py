"""Receivers, which give snapshots."""
