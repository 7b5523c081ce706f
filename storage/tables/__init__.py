"""Reading the tables that people really have. docs/input.md gives the rules."""
