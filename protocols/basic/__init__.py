"""Reads, pulses and cycling."""
