"""What the command line says of the protocols, all of it made from their declarations."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from arcontrol.exchange.tables import aligned
from drivers.base.errors import InputError
from drivers.base.settings import Parameter
from protocols.core.protocol import Protocol
from protocols.core.registry import find_protocol, known_protocols

_PREFIX = "parameter:"


def named_protocol(name: str) -> type[Protocol]:
    """One that is installed, or the one in a lab's own Python file."""
    if not name.endswith(".py"):
        return find_protocol(name)
    own = [
        cls for key, cls in known_protocols([Path(name)]).items() if key not in known_protocols()
    ]
    if len(own) != 1:
        raise InputError(f"{name} defines {len(own)} new protocols, not one; use a plan to choose")
    return own[0]


def add_flags(parser: argparse.ArgumentParser, name: str) -> None:
    cls = named_protocol(name)
    group = parser.add_argument_group(f"{cls.name} parameters", _summary(cls))
    for field in cls.parameters().values():
        group.add_argument(
            f"--{field.name.replace('_', '-')}",
            dest=_PREFIX + field.name,
            default=argparse.SUPPRESS,
            metavar="|".join(map(str, field.choices))
            or field.unit.symbol.replace("%", "SHARE")
            or "VALUE",
            help=f"{field.help} [{_default(field)}]".replace("%", "%%"),
            **({"nargs": "?", "const": "true"} if field.kind is bool else {}),  # type: ignore[arg-type]
        )


def given_flags(arguments: argparse.Namespace) -> dict[str, str]:
    return {
        key.removeprefix(_PREFIX): value
        for key, value in vars(arguments).items()
        if key.startswith(_PREFIX)
    }


def protocols_command(arguments: argparse.Namespace) -> None:
    if arguments.markdown:
        print(markdown(known_protocols().values()), end="")
    elif arguments.name:
        cls = find_protocol(arguments.name)
        print(
            cls.description(), *(aligned(table) for table in _tables(cls) if table[1:]), sep="\n\n"
        )
    else:
        print(aligned([[name, _summary(cls)] for name, cls in known_protocols().items()]))


def markdown(classes: Iterable[type[Protocol]]) -> str:
    parts = [
        "# Protocol reference",
        "Made by `arcontrol protocols --markdown` from the protocols' declarations. A parameter is a key of a\n"
        "plan's step, and a flag of `arcontrol measure` (`v_max` is `--v-max`). Every result row also has `word`,\n"
        "`bit` and `status`. A result in % is stored as a share, from 0 to 1.",
    ]
    for cls in classes:
        parts += [f"## {cls.name}", cls.description()]
        for head, *lines in _tables(cls):
            cells = [head, ["---"] * len(head), *([f"`{name}`", *rest] for name, *rest in lines)]
            rows = [
                "| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |"
                for line in cells
            ]
            parts += ["\n".join(rows)] if lines else []
    return "\n\n".join(parts) + "\n"


def _tables(cls: type[Protocol]) -> list[list[list[str]]]:
    fields = [
        [
            f.name,
            _default(f),
            f.help + _among(f.choices) + (f" Must be {f.bounds}." if f.bounds else ""),
        ]
        for f in cls.parameters().values()
    ]
    columns = [
        [name, column.unit, column.help + _among(column.choices)]
        for name, column in cls.columns.items()
    ]
    return [
        [["Parameter", "Default", "Meaning"], *fields],
        [["Result", "Unit", "Meaning"], *columns],
    ]


def _among(choices: Iterable[object]) -> str:
    return f" One of: {', '.join(map(str, choices))}." if choices else ""


def _summary(cls: type[Protocol]) -> str:
    return cls.description().split("\n")[0]


def _default(field: Parameter) -> str:
    return "required" if field.required else field.text(field.default) or "none"
