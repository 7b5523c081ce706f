"""A base is a plain forecast, whose past errors a weighting model weighs in place of values.

To write a new one, see `Base` in `base.py`.
"""
