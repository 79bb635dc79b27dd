"""Short names for the types of what the window is handed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arcontrol import Panel, Protocol
from arcontrol.frontend import Picture

Floats = NDArray[np.float64]
Records = NDArray[np.void]  # readings, as `DataFile.readings` gives them
Row = dict[str, Any]  # of results, as `Run.rows` gives them
Figure = Sequence[Panel | Picture]
Registry = dict[str, type[Protocol]]  # by name
