"""Playing neural recordings into cells."""
