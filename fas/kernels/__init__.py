"""What the compiled loops share. Each of them stands beside the code that it serves."""
