"""From a setup to a controller and its instruments."""
