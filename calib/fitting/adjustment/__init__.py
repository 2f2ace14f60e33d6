"""One fit of the stages, the elements and the gains to every probe and sighting."""
