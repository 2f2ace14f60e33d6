"""Virtual instruments: SimPy processes that speak the protocols of the real ones."""
