"""Moves: how long they take, and routes on which ports keep their distance."""
