"""A pytest plug-in, loaded wherever arcontrol is installed, that gives a lab's tests an emulated bench."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlencode

import pytest

if TYPE_CHECKING:
    from arcontrol import Bench


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "emulator(preset, seed=0, profile=None): the chip of emulated_bench"
    )


@pytest.fixture
def emulated_bench(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator["Bench"]:
    """A Bench on a new emulated chip, which `@pytest.mark.emulator("tiox", seed=3)` chooses."""
    from arcontrol import connect

    marker = request.node.get_closest_marker("emulator")
    options = dict(marker.kwargs) if marker else {}
    preset = marker.args[0] if marker and marker.args else options.pop("preset", "")
    profile = options.pop("profile", None)
    with connect(
        f"sim://{preset}?{urlencode(options)}", tmp_path / "emulated.h5", profile=profile
    ) as bench:
        yield bench
