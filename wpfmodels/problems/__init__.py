"""The problems, which say what is decided and what a decision costs."""
