"""Serving an emulator on a pseudo-terminal or on loopback TCP, in real time or as fast as it goes."""

import os
import select
import socket
import sys
import time
from collections.abc import Callable
from typing import NoReturn

from sim_board.emulator import Emulator

_BUSY_POLL, _IDLE_POLL = 0.005, 0.1  # s


class Server:
    def __init__(self, emulator: Emulator, fast: bool) -> None:
        self._emulator = emulator
        self._fast = fast
        self._origin = time.perf_counter()

    def serve_pty(self, announce: Callable[[str], None]) -> NoReturn:
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals; use --tcp")
        import tty

        master, slave = os.openpty()  # the slave stays open here, so that clients may come and go
        tty.setraw(slave)
        os.set_blocking(master, False)
        announce(os.ttyname(slave))
        while True:
            self._talk(master, lambda: os.read(master, 65536), lambda data: os.write(master, data))

    def serve_tcp(self, port: int, announce: Callable[[str], None]) -> NoReturn:
        with socket.create_server(("127.0.0.1", port)) as listener:
            announce(f"socket://127.0.0.1:{listener.getsockname()[1]}")
            while True:
                if select.select([listener], [], [], _IDLE_POLL)[
                    0
                ]:  # a bare accept hides Ctrl-C on Windows
                    self._serve_client(listener)

    def _serve_client(self, listener: socket.socket) -> None:
        with listener.accept()[0] as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.setblocking(False)
            self._emulator.output.clear()
            self._talk(client.fileno(), lambda: client.recv(65536), client.send, listener)

    def _talk(
        self,
        handle: int,
        receive: Callable[[], bytes],
        send: Callable[[bytes], int],
        listener: socket.socket | None = None,
    ) -> None:
        """Until the client leaves."""
        output, unsent = self._emulator.output, b""
        heard = empty = self._now()
        while True:
            now = self._now()
            while output and (self._fast or output[0][0] <= now):
                unsent += output.popleft()[1]
            try:
                unsent = unsent[send(unsent) :] if unsent else b""
            except BlockingIOError:
                pass
            except ConnectionError:
                return
            if listener and self._emulator.faults.is_unplugged(
                max(now, self._fast * self._emulator.board.time)
            ):
                return  # a pseudo-terminal cannot go away and come back, so there the board only falls silent
            timeout = _BUSY_POLL if now - heard < 2 else _IDLE_POLL
            timeout = min(timeout, max(output[0][0] - now, 0)) if output else timeout
            watched = [handle, listener.fileno()] if listener else [handle]
            ready = select.select(watched, [handle] if unsent else [], [], timeout)[0]
            if handle in ready:
                heard = self._now()
                try:
                    data = receive()
                except ConnectionError:
                    return
                if not data:
                    return
                self._deliver(data, empty)
                empty = heard
            else:
                empty = now
                if listener and ready:  # a board has one port, so a second client is turned away
                    listener.accept()[0].close()

    def _deliver(self, data: bytes, since: float) -> None:
        emulator = self._emulator
        if self._fast:  # the clock jumps over the board's work, so the board is never found busy
            for line in data.splitlines(keepends=True):
                self._origin -= max(emulator.board.time - self._now(), 0)
                emulator.receive(line, self._now())
            return
        # The lines came at some time since the port was last seen empty. Spreading them over that time
        # keeps a late wake-up of this process from passing for a flood by the host.
        lines, now = data.splitlines(keepends=True), self._now()
        flooded = len(data) > emulator.board.settings.input_buffer
        for n, line in enumerate(lines, 1):
            emulator.receive(line, since + (now - since) * n / len(lines) if flooded else now)

    def _now(self) -> float:
        return time.perf_counter() - self._origin
