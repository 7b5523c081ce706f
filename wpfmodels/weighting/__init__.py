"""This package holds the models that give each past period a weight."""
