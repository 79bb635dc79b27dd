"""Taking cells to chosen states."""
