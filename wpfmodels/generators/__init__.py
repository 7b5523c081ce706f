"""The seeded generators that draw the series of simulation studies."""
