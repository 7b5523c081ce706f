"""The learn stage fits a base on the whole panel, and keeps its forecasts for the blocks."""
