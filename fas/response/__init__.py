"""What an array receives from a source: the wave, the manifold and its linearisation."""
