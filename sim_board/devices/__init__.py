"""Device models. Each is a table of a preset, and the cell that is drawn from it."""
