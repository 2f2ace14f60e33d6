"""Scans: one antenna visits the places of many ports in turn."""
