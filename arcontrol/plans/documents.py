"""TOML files: plans and bench profiles."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from drivers.base.errors import InputError, place
from drivers.profile import Profile
from protocols.inputs.text import read_text

LARGEST_DOCUMENT = 2**20  # bytes
ProfileLike = Profile | Mapping[str, Any] | str | os.PathLike[str] | None


def read_document(path: Path) -> str:
    return read_text(path, LARGEST_DOCUMENT)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        # In "C:\new\test.csv" TOML sees a newline and a tab, and no error.
        if (
            path := re.match(r"""[^#']*?"((?:[A-Za-z]:\\[^"]*)|[^"]*\\[^"]*\.\w{1,4})\"""", line)
        ) and re.search(r"\\(?!u[0-9a-fA-F]{4})", path[1].replace("\\\\", "")):
            mend = f"'{path[1]}' or \"{path[1].replace(chr(92), '/')}\""
            raise InputError(
                f"{source}, line {number}: a backslash in double quotes is an escape; write {mend}"
            )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} is nested too deeply") from None
    except ValueError as error:
        at = re.search(r" \(at line (\d+), column \d+\)", str(error))
        if not at:
            raise InputError(f"{source}: {error}") from None
        line, hint = lines[int(at[1]) - 1].strip(), ""
        if bare := re.fullmatch(r"(\w+)\s*=\s*[“”„]?([^\"'\[{#“”]+?)[“”]?\s*(#.*)?", line):
            hint = f'; write {bare[1]} = "{bare[2]}"'
        raise InputError(
            f"{source}, line {at[1]}: {str(error).replace(at[0], '')}: {line[:80]}{hint}"
        ) from None


def as_table(table: object) -> dict[str, Any]:
    """With its keys in lower case."""
    if not isinstance(table, dict):
        raise InputError(f"it must be a table of keys and values, not {table!r}")
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError("a key is given twice, in different letter case")
    return lowered


def load_profile(profile: ProfileLike) -> Profile:
    if isinstance(profile, Profile):
        return profile
    if profile is None or isinstance(profile, Mapping):
        with place("profile"):
            return _fitted(profile or {})
    values = parse_toml(read_document(Path(profile)), os.fspath(profile))
    with place(profile):
        return _fitted(as_table(values))


def _fitted(values: Mapping[str, Any]) -> Profile:
    """Checked against its board, and still free to be given to another."""
    profile = Profile.load(values)
    profile.on(profile.capabilities)
    return profile
