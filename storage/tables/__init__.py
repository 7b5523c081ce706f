"""Reads the tables that people really have.

Byte-order marks and UTF-16; a title above the header, a row of units or codes under it, a header of
numbers, repeated headers, blank rows, and notes or a second table below; yfinance's three header
rows; an unnamed time column or one of row numbers; any order of rows; decimal commas, thousands
separators, currency signs, `(5)` for -5, and `5%` for 0.05.

Keys stay text, so `007` and `7` are two stores. Names match whatever their case and spacing; two
spellings of a series' name that differ only in this way are merged, with a note, unless both have a
row for the same time. A table's only series is called `all`, or after its only column. A column of
text that tells apart series with different dates must be named in `series`.

Time is taken to run across the columns if no column holds times, and the header has one of two
forms. Either the header consists of dates or years, or it has at least eight numbered columns
(`d_1`, `V2`) beside columns of names that tell the rows apart. The series are then named by the
first columns that tell them apart. A row of totals, and columns that are not periods, are left out.

Empty cells, `NA`, `N/A`, `#N/A`, `NaN`, `Null`, `None`, `?`, `:`, dots and dashes are missing. A
cell that is not a number, or not a time, stops the run with its row and column. So does a
spreadsheet's error such as `#REF!`, and a last row of totals under a column of times, unless it is
the sum of the rows above.
"""
