"""The published experiments as plans, and a page that sets our emulated figures beside theirs.

Each plan is in `plans`. Its `Experiment`, in the module of its subject, says on which emulated
chips it runs, which generated files it reads, and what the paper found.
"""
