"""How the ports really move."""
