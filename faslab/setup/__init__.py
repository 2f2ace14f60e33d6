"""Setup files: reading them, changing them, and checking them as a whole."""
