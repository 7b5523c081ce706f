"""Models that weight past observations."""
