"""The threads behind the window, and the data that they hand it."""
