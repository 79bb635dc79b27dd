"""The firmware's jobs. Each is a generator that yields how many lines it wants, and is handed them."""
