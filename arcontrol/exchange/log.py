"""The header of ArC ONE Control's log, under the name by which the benchmarks import it."""

from arcontrol.exchange.arc_one_log.layout import HEADER

__all__ = ["HEADER"]
