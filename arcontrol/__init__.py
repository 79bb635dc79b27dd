"""Drive an ArC ONE memristor board, or its emulator.

with arcontrol.connect("sim://tiox-pristine?seed=1", "chip.h5") as bench:
    formed = bench.measure("form", "w1-4b1-4", v_max="8 V")
print(formed.results["v_form"])
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from arcontrol.api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Load the API when it is first used, so that `arcontrol --help` is quick."""
    if name == "__all__" or not (name.startswith("_") or name == "api"):
        api = import_module("arcontrol.api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'arcontrol' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
