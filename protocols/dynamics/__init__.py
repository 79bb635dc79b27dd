"""Timed trains, and the plasticity of volatile devices."""
