"""Units, settings and errors, which every package above the emulator uses."""
