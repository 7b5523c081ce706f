"""This package tunes, blends and compares stored cells. It never runs code that a cube names."""
