"""Fitting a given number of paths: the likelihood, and the search for its minimum."""
