"""Virtual network analysers."""
