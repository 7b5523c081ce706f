"""A first sweep file for a user's data."""
