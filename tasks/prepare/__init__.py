"""From a source to prepared series."""
