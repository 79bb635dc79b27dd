"""Rerun the benchmarks, and print each figure beside its target."""

import importlib
import os
import pkgutil
import platform
import sys
import tempfile
from pathlib import Path

import benchmarks


def main(wanted: list[str]) -> int:
    names = [
        m.name
        for m in pkgutil.iter_modules(benchmarks.__path__)
        if m.name not in ("__main__", "common")
    ]
    if strange := set(wanted) - set(names):
        print(
            f"unknown benchmark '{strange.pop()}'; choose from {', '.join(names)}", file=sys.stderr
        )
        return 2
    print(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}"
    )
    missed = 0
    for name in wanted or names:
        print(f"\n{name} (emulated)")
        with tempfile.TemporaryDirectory() as folder:
            for figure in importlib.import_module(f"benchmarks.{name}").measure(Path(folder)):
                print(figure, flush=True)
                missed += not figure.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
