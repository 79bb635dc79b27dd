"""Qt aborts the process when it cannot load its platform, so that is looked into first."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

# The Debian packages whose names do not follow from the library's.
_PACKAGES = {"libglib-2.0": "libglib2.0-0", "libgthread-2.0": "libglib2.0-0", "libz": "zlib1g"}


def why_qt_cannot_start() -> str | None:
    """In words that say what to do about it; None if nothing is in the way."""
    spec = find_spec("PyQt5")
    if not (spec and spec.origin):
        return "PyQt5 is not installed; run: pip install PyQt5"
    if not sys.platform.startswith("linux"):
        return None
    asked_for, _, _options = os.environ.get("QT_QPA_PLATFORM", "").partition(":")
    platform = asked_for or "xcb"
    plugin = Path(spec.origin).parent / f"Qt5/plugins/platforms/libq{platform}.so"
    missing = _missing_libraries(plugin)
    if missing:
        packages = sorted({debian_package(library) for library in missing})
        return (
            f"Qt cannot start without {', '.join(missing)}. "
            f"On Debian or Ubuntu, run: sudo apt install {' '.join(packages)}"
        )
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if platform == "xcb" and not has_display:
        return (
            "there is no display (DISPLAY is not set). "
            "Run it on a desktop, or use the arcontrol command"
        )
    return None


def debian_package(library: str) -> str:
    """The package that has it: libGL.so.1 is in libgl1."""
    name, _, version = library.partition(".so.")
    if name in _PACKAGES:
        return _PACKAGES[name]
    if name[-1].isdigit():  # a hyphen keeps the two numbers apart
        name += "-"
    return f"{name}{version}".lower()


def _missing_libraries(plugin: Path) -> list[str]:
    try:
        listing = subprocess.run(["ldd", plugin], capture_output=True, text=True, check=False)
    except OSError:
        return []
    return sorted(set(re.findall(r"(\S+) => not found", listing.stdout)))
