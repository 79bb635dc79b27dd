"""How results vary from cycle to cycle, cell to cell and die to die.

Each method is a module that works on plain arrays. `variability` applies them to a data file.
"""

from arcontrol.analysis.variability.section import Section, overlay
from arcontrol.analysis.variability.steps import variability

__all__ = ["Section", "overlay", "variability"]
