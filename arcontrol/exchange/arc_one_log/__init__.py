"""The log of ArC ONE Control: its `layout`, `reading` one, and `writing` one."""

from arcontrol.exchange.arc_one_log.reading import read, recognises
from arcontrol.exchange.arc_one_log.writing import write_log

__all__ = ["read", "recognises", "write_log"]
