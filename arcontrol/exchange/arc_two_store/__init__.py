"""The HDF5 file of arc2control, the ArC TWO's program.

`layout` says how it is built, and `loading` reads it. `copies` finds each experiment's rows in its
cell's history, and `converting` makes readings of both. `reading` joins the cells, and sums up.
"""

from arcontrol.exchange.arc_two_store.loading import is_arc_two_store
from arcontrol.exchange.arc_two_store.reading import read, recognises

__all__ = ["is_arc_two_store", "read", "recognises"]
