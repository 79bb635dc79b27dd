"""Preset files: a board, its wiring and its devices, as TOML."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, ValidationError

from sim_board.devices.base import Table
from sim_board.devices.bipolar import BipolarModel
from sim_board.devices.filament import FilamentModel
from sim_board.devices.resistor import ResistorModel
from sim_board.devices.silver import SilverModel
from sim_board.devices.volatile import VolatileModel
from sim_board.devices.wox import FirstOrderModel, SecondOrderModel
from sim_board.faults import FaultTable
from sim_board.noise import CellNoiseTable
from sim_board.technology import Technology

DEFAULT = "tiox-pristine"
_FOLDER = Path(__file__).parent / "presets"
_T = TypeVar("_T", bound=Table)


class PresetError(ValueError):
    pass


class BoardTable(Table):
    """What is not known of the real firmware."""

    input_buffer: int = Field(default=256, gt=0)
    waveform_points: int = Field(default=48, gt=0)
    waveform: Literal["hold", "interpolate"] = "hold"
    read_time: float = Field(default=2e-3, gt=0)  # at 50 cycles
    job_time: float = Field(default=0.4e-3, ge=0)  # to take up a job, or one waveform point
    timestamp_unit: float = Field(default=1e-6, gt=0)
    reads_before_relaxation: bool = True
    bnc_factor: float = Field(default=1.0, gt=0)  # on readings of the device on the BNCs
    v3: Literal["manual", "textbook"] = (
        "manual"  # what the idle bit lines get under V/3: V/3, or 2V/3
    )
    break_resets: bool = False
    old_firmware: bool = False  # gives no version and lacks job 141


class Wiring(Table):
    crossbar: bool = False
    segment_resistance: float = Field(default=0.0, ge=0)  # of a line, from one cell to the next
    access_resistance: float = Field(default=0.0, ge=0)  # from a line's driver to its first segment


class Noise(Table):
    relative: float = Field(default=0.0, ge=0)  # of a reading, at 50 cycles
    current: float = Field(default=0.0, ge=0)  # A, at 50 cycles
    nan_chance: float = Field(
        default=0.0, ge=0, le=1
    )  # that an unmeasurable current reads NaN and not inf
    cell: CellNoiseTable | None = None  # the cells' own, which averaging does not lessen


class WaferTable(Table):
    """Factors on the share of defects, which grows with the square of a die's distance from the centre."""

    centre_defects: float = Field(default=0.6, gt=0)
    edge_defects: float = Field(default=1.8, gt=0)
    no_contact: float = Field(default=0.03, ge=0, le=1)  # the chance that the probes miss a die


AnyModel = Annotated[
    BipolarModel
    | FilamentModel
    | VolatileModel
    | SecondOrderModel
    | FirstOrderModel
    | SilverModel
    | ResistorModel,
    Field(discriminator="model"),
]


class Second(Table):
    """Another kind of device, on the higher word lines."""

    from_word: int = Field(ge=1, le=32)
    device: AnyModel


class Preset(Table):
    description: str = ""
    board: BoardTable = BoardTable()
    wiring: Wiring = Wiring()
    noise: Noise = Noise()
    faults: FaultTable = FaultTable()
    wafer: WaferTable = WaferTable()
    device: AnyModel
    second: Second | None = None


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def preset_path(name: str) -> Path:
    """The file of a built-in preset, or `name` itself if it is a user's file."""
    path = _FOLDER / f"{name}.toml" if name in preset_names() else Path(name)
    if not path.is_file():
        raise PresetError(
            f"unknown preset '{name}'; give a .toml file or one of {', '.join(preset_names())}"
        )
    return path


def load_preset(name: str, changes: Mapping[str, object] | None = None, seed: int = 0) -> Preset:
    """`changes` replaces single values, by dotted keys such as `noise.relative`. `seed` draws a [technology]."""
    try:
        tables = _read(preset_path(name))
        if isinstance(second := tables.get("second"), dict) and "based_on" in second.get(
            "device", ()
        ):
            second["device"] = _merged(
                _built_in(second["device"].pop("based_on"))["device"], second["device"]
            )
        if "based_on" in tables:
            tables = _merged(_built_in(tables.pop("based_on")), tables)
    except (tomllib.TOMLDecodeError, UnicodeError, OSError) as error:
        raise PresetError(f"preset {name}: {error}") from None
    changes = dict(changes or {})
    if "technology" in tables:
        for key in [key for key in changes if key.startswith("technology.")]:
            _change(tables, key, changes.pop(key))
        technology = _checked(Technology, tables.pop("technology"), f"preset {name}, technology")
        tables = _merged(technology.tables(seed), tables)
    return changed(tables, changes, f"preset {name}")


def changed(tables: dict[str, Any], changes: Mapping[str, object], title: str) -> Preset:
    for key, value in changes.items():
        _change(tables, key, value)
    return _checked(Preset, tables, title)


def _checked(cls: type[_T], tables: object, title: str) -> _T:
    try:
        return cls.model_validate(tables)
    except ValidationError as error:
        first = error.errors()[0]
        keys = [key for n, key in enumerate(first["loc"]) if first["loc"][n - 1 : n] != ("device",)]
        cause = "unknown key" if first["type"] == "extra_forbidden" else first["msg"]
        where = ", ".join(filter(None, [title, ".".join(map(str, keys))]))
        raise PresetError(f"{where}: {cause}") from None


def _read(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    return tomllib.loads(
        data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    )


def _built_in(name: object) -> dict[str, Any]:
    if name not in preset_names():
        raise PresetError(f"based_on is '{name}', but must be one of {', '.join(preset_names())}")
    return _read(preset_path(str(name)))


def _merged(base: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    both = {
        k: _merged(base[k], v)
        for k, v in own.items()
        if isinstance(v, dict) and isinstance(base.get(k), dict)
    }
    return base | own | both


def _change(table: dict[str, Any], key: str, value: object) -> None:
    *path, last = key.split(".")
    for part in path:
        if table.get(part) is None:
            table[part] = {}
        if not isinstance(table[part], dict):
            table[part] = {"median": table[part]}
        table = table[part]
    table[last] = value
