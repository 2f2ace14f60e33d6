"""Following moving sources from look to look."""
