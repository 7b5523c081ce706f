"""The models that give each past period a weight."""
