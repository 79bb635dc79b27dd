"""The parts of `sort`.

Its methods are in `auto` and `triplets`; `method` says what one must give. To add a method, write
its module here, and name it in sort.py: in `_METHODS`, and among the choices of `method`.
"""
