"""What a track gives: its updates, their summary, and its files."""
