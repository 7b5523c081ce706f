"""This package has the seeded generators that draw the series of simulation studies."""
