"""The serial ports of this computer. Listing them opens none."""

from typing import NamedTuple

from serial.tools import list_ports

from drivers.arc_one.open_job import canonical


class Port(NamedTuple):
    """A serial port, as the system describes it."""

    device: str
    description: str
    serial_number: str
    mbed: bool  # other mbed boards share the USB id, so this is an offer and no proof


def find_ports(usb_id: str) -> list[Port]:
    """Every port, the mbed ones first."""
    ports = []
    for info in list_ports.comports():
        own_id = f"{info.vid or 0:04x}:{info.pid or 0:04x}"
        mbed = own_id == usb_id.lower() or "mbed" in info.description.lower()
        ports.append(Port(info.device, info.description, info.serial_number or "", mbed))
    return sorted(ports, key=lambda port: (not port.mbed, port.device))


def serial_number(device: str) -> str:
    """The USB serial number of a port; empty if it has none."""
    if "://" in device or device == "sim":
        return ""
    for port in find_ports(""):
        if canonical(port.device) == canonical(device):
            return port.serial_number
    return ""
