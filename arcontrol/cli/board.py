"""The commands that look for a board."""

from argparse import Namespace

from arcontrol.cli.display import say
from drivers.ports import find_ports
from drivers.profile import Firmware


def ports_command(arguments: Namespace) -> None:
    ports = find_ports(Firmware().usb_id)
    for port in ports:
        print(f"{port.device:16}{port.description}{'  (mbed: may be an ArC ONE)' * port.mbed}")
    if not any(port.mbed for port in ports):
        say("No mbed port was found. Check the board's USB cable and power, or use --port sim for the emulator.")
