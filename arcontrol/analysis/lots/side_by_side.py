"""A comparison of several files, and what it says in words."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from arcontrol.analysis.lots.differences import (
    FEWEST_DIES,
    Difference,
    Sample,
    Samples,
    differences,
)
from arcontrol.analysis.lots.settings import differing
from arcontrol.analysis.lots.wafers import EACH_WAFER, Wafer, grouped, named, read_wafers
from arcontrol.analysis.quantities import YIELD, Quantity
from arcontrol.analysis.results import first_few
from arcontrol.storage.datafile import DataFile, open_file
from arcontrol.storage.display import counted
from arcontrol.storage.records import to_columns
from arcontrol.storage.table import Table
from drivers.base.errors import InputError
from protocols.core.registry import Registry, known_protocols

# These order the cells of one die, or tell of a test, and say nothing of the devices.
_NOT_COMPARED = ("p_value", "rank")
_NAMED = 4  # groups, in one sentence


def compare(
    files: Iterable[DataFile | str | os.PathLike[str]],
    by: str = EACH_WAFER,
    registry: Registry | None = None,
) -> "SideBySide":
    """Set wafers side by side, and test each of their results. The die is the unit.

    `by` groups them: "file", "date", or a key of their plans' `[sample]`, such as "lot".
    `registry` is as for `Run.declared`. Raises InputError unless there are two groups or more.
    """
    opened = [file if isinstance(file, DataFile) else open_file(file) for file in files]
    _check_that_none_is_a_copy(opened)
    registry = registry or known_protocols()
    wafers = named([wafer for file in opened for wafer in read_wafers(file, registry)])
    groups = grouped(wafers, by)
    if len(groups) < 2 and by != EACH_WAFER:
        raise InputError(f"every file has the {by} {next(iter(groups))}; there is only one group")
    if len(groups) < 2:
        raise InputError("a comparison needs two files or more")
    return SideBySide(wafers, groups, by)


def _check_that_none_is_a_copy(files: Sequence[DataFile]) -> None:
    """Its dies would count twice."""
    seen: dict[object, DataFile] = {}
    for file in files:
        first = seen.setdefault(file.meta.get("file_id") or file.path, file)
        if first is not file:
            raise InputError(f"{file.path} holds the same measurements as {first.path}")


class SideBySide:
    """What `compare` gives. Printed, it is its findings in words.

    Attributes:
        groups: The names of each group's wafers, by the name of the group.
        settings: Each setting that differs: its values, each with the wafers that had it.
        differences: Every test, with its `quantity`, `first`, `second`, `p_value`, `p_adjusted`
            and `beyond_chance`.
    """

    def __init__(self, wafers: Mapping[str, Wafer], groups: dict[str, list[str]], by: str) -> None:
        self.wafers = wafers
        self.groups = groups
        self.by = by
        self.samples = _samples(wafers, groups)
        self.differences = differences(self.samples)
        self.settings = differing({name: wafer.settings for name, wafer in wafers.items()})

    def __repr__(self) -> str:
        settings = [
            f"The setting {setting} differs: {'; '.join(values)}."
            for setting, values in self.settings.items()
        ]
        return "\n".join([self.verdict, *self.findings().values(), *settings, *self.cautions()])

    @cached_property
    def different(self) -> dict[Quantity, list[Difference]]:
        """The differences that are more than chance, by quantity."""
        found: dict[Quantity, list[Difference]] = {}
        for difference in self.differences:
            if difference.beyond_chance:
                found.setdefault(difference.quantity, []).append(difference)
        return found

    @property
    def verdict(self) -> str:
        """One sentence."""
        tested = {difference.quantity for difference in self.differences}
        if not self.samples:
            return "Nothing could be tested: no two groups have a step of the same name."
        if not tested:
            return f"Nothing could be tested: that takes two groups of {FEWEST_DIES} dies or more."
        if not self.different:
            return f"No difference is more than chance, in {counted(len(tested), 'result')}."
        return f"More than chance: {len(self.different)} of {counted(len(tested), 'result')}."

    def findings(self) -> dict[Quantity, str]:
        """A sentence for each quantity that differs, on the group that differs from the most."""
        sentences = {}
        for quantity, found in self.different.items():
            odd_one = self.odd_ones(quantity)[0]
            others = self.differing_from(quantity, odd_one)
            values = {
                name: f"{name} ({quantity.text(self.samples[quantity][name].estimate.value)})"
                for name in [odd_one, *others]
            }
            sentence = f"{quantity}: {values.pop(odd_one)} differs from "
            sentence += first_few(list(values.values()), _NAMED)
            if len(others) > _NAMED:
                sentence += f" ({len(others)} in all)"
            if len(found) > len(others):
                sentence += f"; so do {counted(len(found) - len(others), 'other pair')}"
            sentences[quantity] = f"{sentence}."
        return sentences

    def odd_ones(self, quantity: Quantity) -> list[str]:
        """The groups that differ from any other, the one that differs from the most first."""
        found = self.different.get(quantity, [])
        counts = Counter(name for pair in found for name in (pair.second, pair.first))
        return [name for name, _count in counts.most_common()]

    def differing_from(self, quantity: Quantity, group: str) -> list[str]:
        """The groups that differ from this one by more than chance."""
        pairs = [{pair.first, pair.second} for pair in self.different.get(quantity, [])]
        return [name for name in self.groups if {name, group} in pairs]

    def cautions(self) -> list[str]:
        """What a reader should know before trusting the verdict."""
        said = []
        wafers = self.wafers
        if len({wafer.emulated for wafer in wafers.values()}) > 1:
            said.append("Emulated files are set beside measured ones.")
        if len({wafer.good_means for wafer in wafers.values() if wafer.good_means}) > 1:
            said.append("Yield does not mean the same in every file, since their steps differ.")
        few = [name for name in self.groups if self.dies_of(name) < FEWEST_DIES]
        if few:
            said.append(
                f"Shown and not tested, with fewer than {FEWEST_DIES} dies: "
                f"{first_few(few, _NAMED)}."
            )
        unfinished = [
            f"{wafer.unfinished} of {name}" for name, wafer in wafers.items() if wafer.unfinished
        ]
        if unfinished:
            said.append(f"Dies skipped or not finished: {first_few(unfinished, _NAMED)}.")
        if self.different and len({wafer.dies for wafer in wafers.values()}) > 1:
            said.append("Not all have the same dies, and a die's place may affect its results.")
        if self.different and any(len(members) > 1 for members in self.groups.values()):
            said.append(
                "Dies of one wafer resemble each other, so one odd wafer can make its group "
                "differ. Compare the files one by one too."
            )
        return said

    def dies_of(self, group: str) -> int:
        """The number of dies that were measured in a group."""
        return sum(len(self.wafers[name].dies) for name in self.groups[group])

    def table(self) -> Table:
        """A row for each test: the two groups, their means over dies, and the p-values."""
        rows = []
        for test in self.differences:
            first = self.samples[test.quantity][test.first]
            second = self.samples[test.quantity][test.second]
            rows.append(
                {
                    "step": test.quantity.step,
                    "result": test.quantity.name,
                    "unit": test.quantity.unit.strip("%"),
                    "first": test.first,
                    "second": test.second,
                    "mean_first": first.estimate.value,
                    "mean_second": second.estimate.value,
                    "dies_first": first.count,
                    "dies_second": second.count,
                    "p_value": test.p_value,
                    "p_adjusted": test.p_adjusted,
                    "beyond_chance": test.beyond_chance,
                }
            )
        return Table(to_columns(rows))


def _samples(wafers: Mapping[str, Wafer], groups: Mapping[str, list[str]]) -> Samples:
    """Of the quantities that two groups have, and that vary at all."""
    found = {}
    for quantity in dict.fromkeys(q for wafer in wafers.values() for q in wafer.values):
        if quantity.name in _NOT_COMPARED:
            continue
        samples = {}
        for group, names in groups.items():
            dies = [die for name in names for die in wafers[name].values.get(quantity, {}).values()]
            if dies:
                samples[group] = Sample(quantity, dies)
        if len(samples) > 1 and (quantity == YIELD or _varies(samples.values())):
            found[quantity] = samples
    return found


def _varies(samples: Iterable[Sample]) -> bool:
    return bool(np.ptp(np.concatenate([sample.cells for sample in samples])))
