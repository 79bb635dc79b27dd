"""The serial ports of this computer. Listing them opens none."""

from typing import NamedTuple

from serial.tools import list_ports

from drivers.arc_one.open_job import canonical


class Port(NamedTuple):
    device: str
    description: str
    serial_number: str
    mbed: bool  # other mbed boards share the USB id, so this is an offer and no proof


def find_ports(usb_id: str) -> list[Port]:
    """Every port, the mbed ones first."""
    ports = [
        Port(
            info.device,
            info.description,
            info.serial_number or "",
            f"{info.vid or 0:04x}:{info.pid or 0:04x}" == usb_id.lower()
            or "mbed" in info.description.lower(),
        )
        for info in list_ports.comports()
    ]
    return sorted(ports, key=lambda port: (not port.mbed, port.device))


def serial_number(device: str) -> str:
    """The USB serial number of a port, if it has one."""
    ports = [] if "://" in device or device == "sim" else find_ports("")
    return next(
        (port.serial_number for port in ports if canonical(port.device) == canonical(device)), ""
    )
