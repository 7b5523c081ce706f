"""This package holds the problems, which say what is decided and what a decision costs."""
