"""The experiments on computing on the array."""

from arcontrol.papers.experiment import Experiment

EXPERIMENTS: list[Experiment] = []
