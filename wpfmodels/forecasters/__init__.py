"""Forecasters, whose output is made in a stage before the cells and is stored."""
