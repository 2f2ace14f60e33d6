"""Virtual motion controllers, and the XY tables under them."""
