"""Directions from data: seed MUSIC, the gates, and joint concentrated maximum likelihood."""
