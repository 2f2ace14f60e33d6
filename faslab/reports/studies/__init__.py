"""The reports of the studies."""
