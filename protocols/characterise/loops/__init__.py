"""The analysis of iv, a pure function of the readings.

`cutting` finds the half loops, and `ways` parts each into its way out and its way back.
`two_ways` or `one_way` judges it, `half_loops` joins these steps, and `results` makes the rows.
"""
