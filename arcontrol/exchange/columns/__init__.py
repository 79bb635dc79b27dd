"""From an instrument's table to readings, whatever its format.

`naming` tells what each column holds, `choosing` which of them are the cell's, `taking` makes
readings of those, and `joining` makes one measurement of several tables and says what was taken.
"""

from arcontrol.exchange.columns.joining import measurements_of
from arcontrol.exchange.columns.naming import Column, columns_of, names_a_measurement
from arcontrol.exchange.columns.part import Part

__all__ = ["Column", "Part", "columns_of", "measurements_of", "names_a_measurement"]
