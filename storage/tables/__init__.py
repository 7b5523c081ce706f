"""Reads the tables that people really have. docs/input.md gives the rules.

`formats` reads each file into a `Sheet`, `extent` trims the sheet to its rows of data, and `table`
understands its times, keys and numbers as a `Table`.

Throughout, `c` is the position of a column in a sheet, and `free` lists the positions of the
columns that have no role yet. Time runs "down" if each row is a period, and "across" if each column
is.
"""
