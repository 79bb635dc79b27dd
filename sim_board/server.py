"""Serving an emulator on a pseudo-terminal or loopback TCP, in real time or as fast as it goes."""

import os
import select
import socket
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, NoReturn

from sim_board.emulator import Emulator

# Looking at the port often tells more exactly when bytes came, and costs processor time.
_BUSY_POLL = 0.005  # s
_IDLE_POLL = 0.1  # s
_IDLE_AFTER = 2.0  # s without a byte from the host

_READ_SIZE = 65536  # bytes that are taken from the port at once, at most


class _Port(NamedTuple):
    """The board's end of a connection. Neither function blocks."""

    handle: int
    receive: Callable[[int], bytes]
    send: Callable[[bytes], int]
    listener: socket.socket | None = None  # only TCP has one


class Server:
    """With `fast`, the board's own work takes no real time."""

    def __init__(self, emulator: Emulator, fast: bool) -> None:
        self._emulator = emulator
        self._fast = fast
        self._origin = time.perf_counter()

    def serve_pty(self, announce: Callable[[str], None]) -> NoReturn:
        """Serve for ever. `announce` is given the name of the port."""
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals; use --tcp")
        import tty

        master, slave = os.openpty()  # the slave stays open here, so that clients may come and go
        tty.setraw(slave)
        os.set_blocking(master, False)
        announce(os.ttyname(slave))
        port = _Port(master, receive=partial(os.read, master), send=partial(os.write, master))
        while True:
            self._talk(port)

    def serve_tcp(self, port: int, announce: Callable[[str], None]) -> NoReturn:
        """Serve for ever, one client at a time. `announce` is given the address."""
        with socket.create_server(("127.0.0.1", port)) as listener:
            _, bound_port = listener.getsockname()
            announce(f"socket://127.0.0.1:{bound_port}")
            while True:
                # A bare accept would hide Ctrl-C on Windows.
                calling, _, _ = select.select([listener], [], [], _IDLE_POLL)
                if calling:
                    self._serve_client(listener)

    def _serve_client(self, listener: socket.socket) -> None:
        client, _ = listener.accept()
        with client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.setblocking(False)
            self._emulator.output.clear()
            self._talk(_Port(client.fileno(), client.recv, client.send, listener))

    def _talk(self, port: _Port) -> None:
        """Carry bytes both ways, until the client leaves."""
        unsent = b""
        last_heard = self._now()
        last_empty = last_heard  # when the port was last known to hold nothing
        while True:
            now = self._now()
            unsent += self._take_due_replies(now)
            try:
                unsent = _send_what_fits(port, unsent)
            except ConnectionError:
                return
            # A pseudo-terminal cannot go away and come back, so there the board only falls silent.
            if port.listener and self._is_unplugged(now):
                return

            timeout = self._time_to_next_look(now, last_heard)
            if not _wait_for_host(port, timeout, wants_to_send=bool(unsent)):
                last_empty = now
                continue
            last_heard = self._now()
            try:
                data = port.receive(_READ_SIZE)
            except ConnectionError:
                return
            if not data:
                return
            if self._fast:
                self._deliver_fast(data)
            else:
                self._deliver_in_real_time(data, last_empty)
            last_empty = last_heard

    def _take_due_replies(self, now: float) -> bytes:
        output = self._emulator.output
        replies = []
        while output:
            due, reply = output[0]
            if due > now and not self._fast:
                break
            output.popleft()
            replies.append(reply)
        return b"".join(replies)

    def _is_unplugged(self, now: float) -> bool:
        if self._fast:  # the board may be ahead of the clock
            now = max(now, self._emulator.board.time)
        return self._emulator.faults.is_unplugged(now)

    def _time_to_next_look(self, now: float, last_heard: float) -> float:
        poll = _BUSY_POLL if now - last_heard < _IDLE_AFTER else _IDLE_POLL
        if not self._emulator.output:
            return poll
        next_due, _ = self._emulator.output[0]
        return min(poll, max(next_due - now, 0))

    def _deliver_fast(self, data: bytes) -> None:
        """The clock jumps over the board's work, so the board is never found busy."""
        for line in data.splitlines(keepends=True):
            work_left = max(self._emulator.board.time - self._now(), 0)
            self._origin -= work_left
            self._emulator.receive(line, self._now())

    def _deliver_in_real_time(self, data: bytes, last_empty: float) -> None:
        """The lines came at some time since the port was last seen empty.

        Many are spread over that time, so that a late wake-up of this process does not pass for a
        flood by the host.
        """
        lines = data.splitlines(keepends=True)
        now = self._now()
        would_flood = len(data) > self._emulator.board.settings.input_buffer
        for number, line in enumerate(lines, 1):
            if would_flood:
                written = last_empty + (now - last_empty) * number / len(lines)
            else:
                written = now
            self._emulator.receive(line, written)

    def _now(self) -> float:
        return time.perf_counter() - self._origin


def _send_what_fits(port: _Port, data: bytes) -> bytes:
    """Gives the rest."""
    if not data:
        return data
    try:
        sent = port.send(data)
    except BlockingIOError:
        return data
    return data[sent:]


def _wait_for_host(port: _Port, timeout: float, wants_to_send: bool) -> bool:
    """Wait until there is something to do, and say whether the host has written or left."""
    to_read = [port.handle]
    if port.listener:
        to_read.append(port.listener.fileno())
    to_write = []
    if wants_to_send:
        to_write.append(port.handle)
    readable, _, _ = select.select(to_read, to_write, [], timeout)
    if port.handle in readable:
        return True
    if port.listener and readable:  # a board has one port, so a second client is turned away
        second_client, _ = port.listener.accept()
        second_client.close()
    return False
