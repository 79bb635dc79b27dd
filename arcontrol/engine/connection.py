"""Opening a port, and finding the board again when it has been lost."""

from arcontrol.engine.emulation import is_emulator, simulated_link
from drivers.arc_one import ArcOne
from drivers.errors import LinkError
from drivers.link import Link, SerialLink
from drivers.ports import find_ports, serial_number
from drivers.profile import Profile


def open_link(port: str) -> Link:
    return simulated_link(port) if is_emulator(port) else SerialLink(port)


class Connection:
    def __init__(self, port: str, profile: Profile, unclean: bool = False) -> None:
        self.port = port
        self.link = open_link(port)
        self.link.unclean |= unclean and not is_emulator(port)
        self.board = ArcOne(self.link, profile)
        self._serial_number = serial_number(port)
        try:
            self._greet()
        except BaseException:
            self.board.close()
            raise
        self.emulated = self.board.emulated or is_emulator(port)

    def reconnect(self) -> None:
        """One attempt. A board that was unplugged may come back under another name."""
        if not is_emulator(self.port):
            self.link.close(clean=False)
            self.link = open_link(self._find())
            self.board.use(self.link)
        self.link.unclean = True
        self._greet()
        if self.board.emulated and not self.emulated:
            self.board.close()
            raise LinkError(f"{self.port} is now an emulator, and no longer the board")

    def _find(self) -> str:
        if self._serial_number:  # then whatever else has taken its name is left alone
            same = [port.device for port in find_ports("") if port.serial_number == self._serial_number]
            if not same:
                raise LinkError(f"no port has the board's USB serial number, {self._serial_number}")
            self.port = same[0]
        return self.port

    def _greet(self) -> None:
        try:
            self.board.connect()
        except LinkError as error:
            raise LinkError(f"{self.port}: {error}") from None
