"""The experiments on synapses and stochastic junctions."""

from arcontrol.papers.experiment import Experiment

EXPERIMENTS: list[Experiment] = []
