"""The models without weights: rules, decisions made elsewhere, and blends."""
