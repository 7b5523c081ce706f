"""The reader of a cube. Every stage reads through it, and it calls no stage."""
