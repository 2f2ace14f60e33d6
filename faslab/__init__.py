"""Emulate, calibrate and run direction-finding fluid-antenna arrays."""

import lazy_loader

# The public names are listed in __init__.pyi. They load on first use, so that the command line
# starts without importing the numerical libraries.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
