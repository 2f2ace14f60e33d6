"""Internal: safe files, locks, progress, parallel jobs, units, numbers and tables."""
