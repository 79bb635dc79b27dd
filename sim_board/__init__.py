"""The emulator: firmware, link, crossbar and device physics. It imports no other package of ours."""
