"""The parts of `detect`.

Its methods are `auto` and `published`; `method` says what one must give. To add a method, write
its module here, and name it in detect.py: in `_METHODS`, and among the choices of `method`.
"""
