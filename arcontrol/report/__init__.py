"""Figures and reports, drawn with no window."""
