"""Finding what switches a cell, from below, for the protocols that set their own voltages.

Start with `search`, which decides what voltage a cell gets. It pulses through a `probe`, climbs a
`ladder`, keeps its `evidence`, tests for `recovery`, and ends in a `finding`. `onsets` then
measures the thresholds finely.

`neighbours` gives each cell its ladder, from what the cells before it showed. `pilots` are the
first of those, and `piloted` is the base class of the protocols that use them.
"""
