"""Layout policies: where to move, given what the seed saw and the time that is left."""
