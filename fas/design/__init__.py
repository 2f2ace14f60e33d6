"""Layout design: the paper's objective, its surrogate, and the search."""
