"""Links move the bytes between a driver and its instrument."""
