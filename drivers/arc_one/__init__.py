"""The ArC ONE: its jobs, its wire format, its link, and its recovery after a kill."""
