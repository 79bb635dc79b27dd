"""The experiments on detecting, encoding and sorting spikes."""

from arcontrol.papers.experiment import Experiment

EXPERIMENTS: list[Experiment] = []
