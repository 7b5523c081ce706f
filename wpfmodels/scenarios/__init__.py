"""From a series to weighted scenarios: a base, a scale and a context around any weighting model."""
