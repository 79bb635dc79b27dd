"""One module a measurement: its parameters, what it does, its analysis and its figure."""
