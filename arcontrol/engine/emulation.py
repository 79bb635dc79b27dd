"""Starting the emulator, from a port such as sim://tiox?seed=3."""

from collections.abc import Mapping
from urllib.parse import parse_qsl

from drivers.base.errors import InputError, place
from drivers.base.units import parse
from sim_board.emulator import Emulator
from sim_board.link import SimulatedLink
from sim_board.preset import DEFAULT, PresetError, load_preset


def is_emulator(port: str) -> bool:
    """Whether this port names an emulator in this process."""
    return port == "sim" or port.startswith(("sim://", "sim?"))


def make_emulator(preset: str, seed: int, changes: Mapping[str, str]) -> Emulator:
    """`changes` replace values of the preset."""
    try:
        return Emulator(load_preset(preset or DEFAULT, changes, seed), seed)
    except PresetError as error:
        raise InputError(str(error)) from None


def simulated_link(port: str) -> SimulatedLink:
    """To a new chip. Beside seed and speed, the port's options are changes to the preset."""
    preset, _, query = port.removeprefix("sim").removeprefix("://").partition("?")
    options = dict(parse_qsl(query, keep_blank_values=True))
    with place(port):
        seed = options.pop("seed", "0")
        speed = parse(options.pop("speed", "0"))
        if not seed.isdecimal() or speed < 0:
            raise InputError(
                "seed must be a whole number, and neither it nor speed can be negative"
            )
        return SimulatedLink(make_emulator(preset, int(seed), options), speed)
