"""Wafers, lots or dates side by side, with the die as the unit of replication.

`wafers` reads the files, `differences` tests each result, and `settings` finds what else differs.
"""

from arcontrol.analysis.lots.side_by_side import SideBySide, compare

__all__ = ["SideBySide", "compare"]
