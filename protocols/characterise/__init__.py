"""Forming cells, and finding out what they are."""
