"""Fitted cells as an emulator preset, and as a Verilog-A model."""

from collections.abc import Sequence
from importlib.resources import files
from string import Template

import numpy as np
import tomlkit

from arcontrol.storage.datafile import DataFile, Run
from drivers.base.errors import InputError
from protocols.characterise.fit import MODEL
from protocols.core.protocol import Row


def _models(file: DataFile, runs: Sequence[Run]) -> dict[str, Row]:
    rows = [row for run in runs if run.protocol == "fit" for row in run.rows]
    models = {f"w{row['word']}b{row['bit']}": row for row in rows if row.get("rate")}
    if not models:
        raise InputError(f"{file.path.name} has no cell that the protocol fit has fitted")
    return models


def _origin(file: DataFile) -> str:
    return f"Fitted by arcontrol to {'emulated' if file.emulated else 'measured'} cells in {file.path.name!a}"


def preset(file: DataFile, runs: Sequence[Run]) -> str:
    """The fitted cells keep their own values. The rest are drawn from the spread among those."""
    models = _models(file, runs)

    def middle(name: str) -> float:
        return float(f"{np.median([row[name] for row in models.values()]):.5g}")

    device: dict[str, object] = {
        "model": "bipolar",
        "polarity": 1 if middle("polarity") >= 0 else -1,
        "exponent": 1.0,
    }
    for name in MODEL:
        spread = tomlkit.inline_table()
        spread.update(
            median=middle(name),
            sigma=round(float(np.log([row[name] or 1 for row in models.values()]).std()), 4),
        )
        device[name] = middle(name) if name in ("shortfall", "reach") else spread
    harmed = round(
        max(max(row["set_threshold"], row["reset_threshold"]) for row in models.values()) + 1, 2
    )
    guessed = {
        "cycle_sigma": 0.0,
        "weak_ratio": 1.05,
        "failure_voltage": harmed,
        "failure_dose": 1e-4,
    }
    for name, value in (guessed | {"rated_voltage": harmed, "endurance": 1e9}).items():
        device[name] = tomlkit.item(value).comment("not measured")
    device["cells"] = {
        cell: {k: float(f"{row[k]:.5g}") for k in (*MODEL, "resistance")}
        for cell, row in models.items()
    }
    return tomlkit.dumps(
        {"description": _origin(file), "noise": {"relative": middle("noise")}, "device": device}
    )


def verilog_a(file: DataFile, runs: Sequence[Run]) -> str:
    """A module for each fitted cell."""
    template = Template(files("arcontrol").joinpath("templates/cell.va").read_text("utf-8"))
    modules = [
        template.safe_substitute(
            {name: f"{row[name]:.6e}" for name in (*MODEL, "resistance", "polarity")}, cell=cell
        )
        for cell, row in _models(file, runs).items()
    ]
    return "\n".join([f'// {_origin(file)}.\n`include "disciplines.vams"\n', *modules])
