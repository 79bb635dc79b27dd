"""The one reader of tables, however a person or a spreadsheet has saved them.

`reader` takes a file through the steps: its `lines`, their `layout`, and the `headings`.
The `Table` that it gives reads `numerals` when a column is asked for.
"""

from protocols.inputs.table.reader import read_table
from protocols.inputs.table.table import Table

__all__ = ["Table", "read_table"]
