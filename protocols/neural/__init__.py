"""Playing neural recordings into cells.

The protocols are `detect` and `sort`. The methods of each are in `detecting` and `sorting`.
"""
