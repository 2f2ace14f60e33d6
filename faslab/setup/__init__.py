"""Setup files: one module for each table."""
