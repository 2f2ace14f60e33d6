"""Moving the stages safely: checked moves, clearance, stopping, and lost steps."""
