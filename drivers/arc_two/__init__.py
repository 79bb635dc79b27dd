"""The ArC TWO's driver, over the vendor's pyarc2. It has never run on hardware.

`driver` turns each job into `pieces`, which are made of `steps`. An `Instrument` carries steps
out: `process` hands them to the library in `child`, and a rehearsal to the emulator.
"""
