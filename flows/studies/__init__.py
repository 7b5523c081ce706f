"""Published studies: each is a sweep file, with the figures to set beside its result."""
