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
    spec = find_spec("PyQt5")
    if not (spec and spec.origin):
        return "PyQt5 is not installed; run: pip install PyQt5"
    if not sys.platform.startswith("linux"):
        return None
    platform = os.environ.get("QT_QPA_PLATFORM", "").split(":")[0] or "xcb"
    if missing := _missing_libraries(
        Path(spec.origin).parent / f"Qt5/plugins/platforms/libq{platform}.so"
    ):
        packages = " ".join(sorted({debian_package(library) for library in missing}))
        return f"Qt cannot start without {', '.join(missing)}. On Debian or Ubuntu, run: sudo apt install {packages}"
    if platform == "xcb" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display (DISPLAY is not set). Run it on a desktop, or use the arcontrol command"
    return None


def debian_package(library: str) -> str:
    name, _, version = library.partition(".so.")
    return _PACKAGES.get(name, f"{name}{'-' * name[-1].isdigit()}{version}".lower())


def _missing_libraries(plugin: Path) -> list[str]:
    try:
        found = subprocess.run(["ldd", plugin], capture_output=True, text=True, check=False).stdout
    except OSError:
        return []
    return sorted(set(re.findall(r"(\S+) => not found", found)))
