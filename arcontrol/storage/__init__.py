"""Data files: a journal while they are written, and HDF5 once they are closed."""
