"""The experiments on forming, the classifier and volatility."""

from arcontrol.papers.experiment import Experiment

EXPERIMENTS: list[Experiment] = []
