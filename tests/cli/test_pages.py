import base64
import csv
from xml.etree import ElementTree

import numpy as np

from arcontrol.report.html import MOST_POINTS, embed
from protocols.core.figure import RESISTANCE, TIME, Panel, Series


def held_by(address):
    return base64.b64decode(address.partition(";base64,")[2]).decode("utf-8-sig")


def columns_of(drawn):
    columns = zip(*csv.reader(held_by(drawn.csv).splitlines()), strict=True)
    return {name: [value for value in values if value] for name, *values in columns}


def test_a_figure_holds_its_drawing_and_more_points_than_are_drawn():
    ohms = np.arange(1.0, 9001)
    panel = Panel(TIME, RESISTANCE, [Series(ohms / 10, ohms, "w1b1")])
    drawn = embed([panel], "Retention: die A/1", emulated=True)
    assert ElementTree.fromstring(held_by(drawn.svg)).tag.endswith("svg")
    assert "Emulated" in held_by(drawn.svg)
    columns = columns_of(drawn)
    assert list(columns) == ["w1b1 Time (s)", "w1b1 Resistance (Ω)", "source"]
    assert [float(value) for value in columns["w1b1 Resistance (Ω)"]] == ohms.tolist()
    assert (drawn.file_name, drawn.thinning) == ("retention-die-a-1", "")


def test_thinning_is_said_and_spares_short_curves_and_outliers():
    ohms = np.full(200_000, 1e3)
    ohms[[5, 77_777]] = np.nan, 1e9
    series = [Series(np.arange(len(ohms)), ohms, "long"), Series(range(900), [5] * 900, "short")]
    drawn = embed([Panel(TIME, RESISTANCE, series)], "Endurance")
    columns = columns_of(drawn)
    kept = len(columns["long Time (s)"]) + 900
    assert MOST_POINTS * 0.8 < kept <= MOST_POINTS
    assert len(columns["short Time (s)"]) == 900
    assert "1e+09" in columns["long Resistance (Ω)"]
    assert columns["note"] == [drawn.thinning] == [f"thinned to {kept:,} of 200,900 points"]


def test_a_faulty_figure_says_why():
    drawn = embed([Panel(TIME, RESISTANCE, [Series([1, 2, 3], [1, 2])])], "Uneven")
    assert drawn.problem.startswith("Uneven could not be drawn (ValueError")
