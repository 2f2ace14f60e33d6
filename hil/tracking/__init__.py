"""The tracking controller, and when it moves ports."""
