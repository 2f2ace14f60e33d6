"""Trials, their summaries, and their JSON."""
