"""Fitted cells as an emulator preset, and as a Verilog-A model."""

from collections.abc import Sequence
from importlib.resources import files
from string import Template

import numpy as np
import tomlkit

from arcontrol.storage.datafile import DataFile, Run
from drivers.base.errors import InputError
from protocols.characterise.fit import MODEL
from protocols.core.parts import Row

_WITHOUT_SPREAD = ("shortfall", "reach")  # of MODEL; a preset takes one value for each of these
_SIGMA_DECIMALS = 4  # like the five digits of a value, more than a fit can tell

# The emulator needs these, and `fit` does not measure them. They stand in, and are marked so.
_FAILURE_MARGIN = 1.0  # V from the highest threshold of any fitted cell to breakdown
_FAILURE_DOSE = 1e-4  # V·s beyond that voltage which destroy a cell; the emulator's own default
_CYCLE_SIGMA = 0.0  # no scatter from one pulse to the next
_WEAK_RATIO = 1.05  # the window of a weak cell, should the user ask the twin for such defects
_ENDURANCE = 1e9  # cycles: so many that no rehearsal wears a cell


def preset(file: DataFile, runs: Sequence[Run]) -> str:
    """The emulator's preset, as TOML.

    The fitted cells keep their own values. The rest are drawn from the spread among those.
    """
    models = _models(file, runs)
    rows = list(models.values())
    polarity = 1 if _median(rows, "polarity") >= 0 else -1
    # `fit` takes the speed to grow in proportion to the overdrive, which is an exponent of 1.
    device: dict[str, object] = {"model": "bipolar", "polarity": polarity, "exponent": 1.0}

    for name in MODEL:
        if name in _WITHOUT_SPREAD:
            device[name] = _median(rows, name)
        else:
            device[name] = _spread(rows, name)
    for name, value in _not_measured(rows).items():
        device[name] = tomlkit.item(value).comment("not measured")
    device["cells"] = {cell: _own_values(row) for cell, row in models.items()}

    noise = {"relative": _median(rows, "noise")}
    return tomlkit.dumps({"description": _origin(file), "noise": noise, "device": device})


def verilog_a(file: DataFile, runs: Sequence[Run]) -> str:
    """A module for each fitted cell."""
    template = Template(files("arcontrol").joinpath("templates/cell.va").read_text("utf-8"))
    parts = [f'// {_origin(file)}.\n`include "disciplines.vams"\n']
    for cell, row in _models(file, runs).items():
        values = {name: f"{row[name]:.6e}" for name in (*MODEL, "resistance", "polarity")}
        parts.append(template.safe_substitute(values, cell=cell))
    return "\n".join(parts)


def _models(file: DataFile, runs: Sequence[Run]) -> dict[str, Row]:
    """The latest model of each cell, by the cell's name."""
    models = {}
    for run in runs:
        if run.protocol != "fit":
            continue
        for row in run.rows:
            if row.get("rate"):
                models[f"w{row['word']}b{row['bit']}"] = row
    if not models:
        raise InputError(f"{file.path.name} has no cell that the protocol fit has fitted")
    return models


def _origin(file: DataFile) -> str:
    kind = "emulated" if file.emulated else "measured"
    return f"Fitted by arcontrol to {kind} cells in {file.path.name!a}"


def _five_digits(value: float) -> float:
    return float(f"{value:.5g}")


def _median(rows: Sequence[Row], name: str) -> float:
    return _five_digits(np.median([row[name] for row in rows]))


def _spread(rows: Sequence[Row], name: str) -> object:
    """A log-normal distribution, as a preset writes it."""
    logarithms = np.log([row[name] or 1 for row in rows])  # 0 has none, and counts as 1
    sigma = round(float(logarithms.std()), _SIGMA_DECIMALS)
    table = tomlkit.inline_table()
    table.update(median=_median(rows, name), sigma=sigma)
    return table


def _own_values(row: Row) -> dict[str, float]:
    return {name: _five_digits(row[name]) for name in (*MODEL, "resistance")}


def _not_measured(rows: Sequence[Row]) -> dict[str, float]:
    highest_threshold = max(max(row["set_threshold"], row["reset_threshold"]) for row in rows)
    failure_voltage = round(highest_threshold + _FAILURE_MARGIN, 2)
    return {
        "cycle_sigma": _CYCLE_SIGMA,
        "weak_ratio": _WEAK_RATIO,
        "failure_voltage": failure_voltage,
        "failure_dose": _FAILURE_DOSE,
        "rated_voltage": failure_voltage,
        "endurance": _ENDURANCE,
    }
