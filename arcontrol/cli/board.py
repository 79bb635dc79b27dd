"""The commands that look for a board."""

import os
from argparse import Namespace
from contextlib import closing

import tomlkit

from arcontrol.cli.display import say
from arcontrol.cli.files import writing
from arcontrol.engine.doctor import Doctor
from arcontrol.plans.cells import parse_cells
from arcontrol.plans.documents import load_profile, read_document
from arcontrol.storage.store import check_output
from drivers.arc_one.firmware import Firmware
from drivers.arc_one.link import NO_PERMISSION
from drivers.arc_one.ports import find_ports
from drivers.base.errors import InputError, place
from drivers.base.units import parse
from drivers.profile import Profile


def ports_command(arguments: Namespace) -> None:
    ports = find_ports(Firmware().usb_id)
    for port in ports:
        print(f"{port.device:16}{port.description}{'  (mbed: may be an ArC ONE)' * port.mbed}")
    if not any(port.mbed for port in ports):
        say(
            "No mbed port was found. Check the board's USB cable and power, or use --port sim for the emulator."
        )


def doctor_command(arguments: Namespace) -> int:
    profile = load_profile(arguments.profile)
    if arguments.resistor and not (arguments.cell and arguments.port):
        raise InputError("--resistor needs --port, and --cell to say where it is")
    with place("--cell"):
        cell, *more = parse_cells(arguments.cell or "w1b1", profile)
        if more:
            raise InputError("name one cell")
    with place("--resistor"):
        resistor = arguments.resistor and parse(arguments.resistor, "Ω")
    if not arguments.port:
        _list_ports(profile)
        return 0
    if arguments.output:
        check_output(arguments.output, "overwrite" if arguments.overwrite else "new")
    with closing(Doctor(arguments.port, profile, _finding, arguments.after_reset)) as doctor:
        ohms = doctor.look(cell)
        if resistor:
            doctor.try_jobs(cell, ohms, resistor)
        else:
            _finding("note", "no pulse was sent; with --resistor and --cell, each job is tried too")
    if arguments.output:
        document = tomlkit.parse(read_document(arguments.profile) if arguments.profile else "")
        document.setdefault("firmware", tomlkit.table()).update(doctor.measured)
        with writing(arguments.output, True) as out:
            out.write(tomlkit.dumps(document))
    return 3 if doctor.failures else 0


def _finding(mark: str, text: str) -> None:
    print(f"{mark:5}{text}", flush=True)


def _list_ports(profile: Profile) -> None:
    ports = [port for port in find_ports(profile.firmware.usb_id) if port.mbed]
    for port in ports:
        allowed = os.name != "posix" or os.access(port.device, os.R_OK | os.W_OK)
        advice = f"check it with: arcontrol doctor --port {port.device}"
        _finding(
            "ok" if allowed else "FAIL",
            f"{port.device} is an mbed port; {advice if allowed else NO_PERMISSION}",
        )
    if not ports:
        _finding(
            "note",
            "no mbed port was found; check the cable and the power, or name a port with --port",
        )
