"""A plan's [wafer] table: the dies, and how to get from one to the next."""

import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from drivers.base.errors import InputError, place, unknown
from drivers.base.settings import Settings, param
from drivers.base.units import Ohms, Seconds
from protocols.core.registry import import_file
from protocols.inputs.table import read_table

MOST_DIES = 20_000


class Die(NamedTuple):
    name: str
    x: float = 0.0
    y: float = 0.0


@dataclass(frozen=True)
class Command:
    """A program and its arguments. It never goes through a shell."""

    words: Sequence[str]
    folder: Path

    @classmethod
    def parse(cls, words: object, folder: Path, fields: Sequence[str]) -> Self:
        if not (words and isinstance(words, list) and all(isinstance(word, str) for word in words)):
            raise InputError(
                f'give a list of words, such as ["program", "--flag", "{{{fields[0]}}}"]'
            )
        if strange := [
            name for name in re.findall(r"{(\w+)}", " ".join(words)) if name not in fields
        ]:
            raise InputError(unknown("placeholder", strange[0], fields))
        program = shutil.which(str(folder.absolute() / words[0])) or shutil.which(words[0])
        if not program:
            raise InputError(f"there is no program '{words[0]}'")
        if program.lower().endswith((".bat", ".cmd")):
            raise InputError(f"{words[0]} would be run by a shell; name the program that it calls")
        return cls([program, *words[1:]], folder.absolute())

    def filled(self, values: dict[str, object]) -> list[str]:
        return [
            re.sub(r"{(\w+)}", lambda match: str(values.get(match[1], match[0])), word)
            for word in self.words
        ]


class WaferSettings(Settings):
    dies: Any = param(..., "A die map file, or a list of { name, x, y }.")
    prober: Any = param(None, "A command that moves to a die.")
    hook: str | None = param(None, "FILE.py:FUNCTION, which is called with the die.")
    move_timeout: Seconds = param(
        300.0, "Longest wait for the prober's command, or for the hook.", gt=0
    )
    move_on_emulator: bool = param(False, "Also ask, or move, when the board is emulated.")
    contact_check: bool = param(True, "Skip a die whose cells all read open.")
    r_open: Ohms = param(200e6, "A cell that reads above this is open.", gt=0)


@dataclass(frozen=True)
class Wafer:
    dies: Sequence[Die]
    settings: WaferSettings
    prober: Command | None = None
    hook: Callable[[Die], object] | None = None
    emulator: Mapping[str, Mapping[str, object]] = field(
        default_factory=dict
    )  # changes to the preset, by die

    @classmethod
    def parse(cls, table: dict[str, Any], folder: Path) -> Self:
        settings = WaferSettings.load(table)
        if settings.prober and settings.hook:
            raise InputError("give a prober or a hook, not both")
        with place("dies"):
            dies = (
                read_die_map(folder / settings.dies)
                if isinstance(settings.dies, str)
                else _listed(settings.dies)
            )
        with place("prober"):
            prober = (
                None
                if settings.prober is None
                else Command.parse(settings.prober, folder, Die._fields)
            )
        with place("hook"):
            hook = _function(settings.hook, folder) if settings.hook else None
        listed = settings.dies if isinstance(settings.dies, list) else []
        return cls(
            dies,
            settings,
            prober,
            hook,
            {die["name"]: die["emulator"] for die in listed if "emulator" in die},
        )


def read_die_map(path: Path) -> list[Die]:
    table = read_table(path, least_columns=3)
    names = table.texts(table.require(0, "name", "die", "diename", "id", "label"))
    if names[-1].lower() in ("total", "sum"):
        raise table.error(
            len(table) - 1, f"'{names[-1]}' looks like a sum, not a die; delete the row"
        )
    xs = table.numbers(table.require(1, "x", "column", "col"))
    ys = table.numbers(table.require(2, "y", "row"))
    return _distinct(list(map(Die, names, xs.tolist(), ys.tolist())), table.error)


class _ListedDie(Settings):
    name: str
    x: float = param(..., "Position.", allow_inf_nan=False)
    y: float = param(..., "Position.", allow_inf_nan=False)
    emulator: dict[str, Any] | None = param(None, "Changes to the emulator's preset for this die.")


def _listed(tables: object) -> list[Die]:
    if not (
        tables and isinstance(tables, list) and all(isinstance(table, dict) for table in tables)
    ):
        raise InputError('give a die map file, or a list such as [{ name = "A1", x = 0, y = 0 }]')
    dies = [Die(**_ListedDie.load(table).model_dump(exclude={"emulator"})) for table in tables]
    return _distinct(dies, lambda number, cause: InputError(f"die {number + 1}: {cause}"))


def _distinct(dies: list[Die], error: Callable[[int, str], InputError]) -> list[Die]:
    if len(dies) > MOST_DIES:
        raise error(MOST_DIES, f"there are more than {MOST_DIES} dies")
    seen: dict[object, str] = {}
    for number, die in enumerate(dies):
        if not die.name:
            raise error(number, "the die has no name")
        if twin := seen.get(die.name) or seen.get(die[1:]):  # its cells would be pulsed twice
            raise error(
                number, f"die '{die.name}' has the name or the position of the earlier '{twin}'"
            )
        seen[die.name] = seen[die[1:]] = die.name
    return dies


def _function(text: str, folder: Path) -> Callable[[Die], object]:
    file, _, name = text.rpartition(":")
    function = getattr(import_file(folder / file), name, None) if file.endswith(".py") else None
    if not callable(function):
        raise InputError(f"'{text}' names no function; write it as FILE.py:FUNCTION")
    return function  # type: ignore[no-any-return]
