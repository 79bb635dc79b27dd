"""Columns of equal length, with their units."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arcontrol.storage.display import aligned, as_html, counted, excerpt
from drivers.base.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-9  # relative; a sweep's third step of 0.1 V is not exactly 0.3 V


class Table(dict[str, NDArray[Any]]):
    """A numpy array for each column. `DataFile.table` and `Run.table` give one.

        table = file.table("form")
        table.where(die="A1", status="done")["v_form"]

    A missing number is NaN, and missing text is empty. As in any dict, `len` counts the columns;
    `count` is the number of rows.

    Attributes:
        units: The unit of each column that has one. One in "%" holds fractions.
    """

    def __init__(
        self, columns: Mapping[str, ArrayLike], units: Mapping[str, str] | None = None
    ) -> None:
        super().__init__({name: np.asarray(values) for name, values in columns.items()})
        self.units = {name: unit for name, unit in (units or {}).items() if unit and name in self}

    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(unknown("column", str(name), self))

    @property
    def count(self) -> int:
        """The number of rows."""
        return len(next(iter(self.values()), ()))

    def where(self, mask: ArrayLike | None = None, /, **values: object) -> "Table":
        """The rows in which `mask` is true, and whose columns have these values.

            table.where(table["v_form"] > 3, die=["A1", "A2"], status="done")

        A list stands for any of its values.
        """
        chosen = np.ones(self.count, bool)
        if mask is not None:
            given = np.asarray(mask)
            if given.dtype != bool or given.shape != chosen.shape:
                raise InputError(f"the mask needs True or False for each of {self.count} rows")
            chosen &= given
        for name, wanted in values.items():
            chosen &= self._has(name, wanted)
        return Table({name: column[chosen] for name, column in self.items()}, self.units)

    def to_pandas(self) -> "pd.DataFrame":
        """A copy as a DataFrame, with the units in its `attrs["units"]`."""
        import pandas as pd  # it is slow to load

        frame = pd.DataFrame(dict(self))
        frame.attrs["units"] = dict(self.units)
        return frame

    def __repr__(self) -> str:
        return f"<Table of {self._size()}>\n{aligned(excerpt(self, self.units))}"

    def _repr_html_(self) -> str:
        return as_html(self._size(), excerpt(self, self.units))

    def _has(self, name: str, wanted: object) -> NDArray[np.bool_]:
        """Whether each row has that value in this column, or one of those values."""
        if name not in self:
            raise InputError(unknown("column", name, self))
        column = self[name]
        if isinstance(wanted, set | frozenset):
            wanted = list(wanted)
        holds_text = column.dtype.kind == "U"
        found = np.zeros(self.count, bool)
        for value in np.ravel(np.array(wanted, object)):
            if holds_text:
                found |= column == str(value)  # the sample's wafer = 7 is kept as text
            elif isinstance(value, int | float | np.number | np.bool_):
                found |= np.isclose(column, value, rtol=_ROUNDING, atol=0, equal_nan=True)
            elif not np.isnan(column).all():  # a column with no value could be of either kind
                raise InputError(f"the column '{name}' holds numbers in SI units, not {value!r}")
        return found

    def _size(self) -> str:
        return f"{counted(self.count, 'row')} and {counted(len(self), 'column')}"
