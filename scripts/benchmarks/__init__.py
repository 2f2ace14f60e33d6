"""The parts of scripts/benchmark.py. Each yields rows of a label and a measured value."""
