"""Finding what switches a cell, from below: what the protocols that set their own voltages share."""
