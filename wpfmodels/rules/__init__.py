"""This package holds the models without weights: rules, decisions made elsewhere, and blends."""
