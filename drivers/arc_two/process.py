"""The child process that has the library, as its parent sees it."""

import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from drivers.base.errors import LinkError
from drivers.base.tracing import open_trace

_ENDING_TIME = 6.0  # s for the child to go to idle and end, before it is killed
_OUR_PACKAGES = Path(__file__).parents[2]
_LONGEST_QUOTE = 200  # characters of its last words


class Child:
    """Every request has a deadline. After a LinkError the child has ended."""

    def __init__(self) -> None:
        self._said = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the child)
        paths = [str(_OUR_PACKAGES), *filter(None, [os.environ.get("PYTHONPATH")])]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "drivers.arc_two.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._said,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
            encoding="utf-8",
            # Ctrl-C, or a closed terminal, must reach only the parent.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self.pid = self._process.pid
        self._replies: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=self._listen, name="ArC TWO", daemon=True).start()

    @property
    def alive(self) -> bool:
        """Whether it is still running."""
        return self._process.poll() is None

    def ask(self, name: str, *arguments: Any, seconds: float) -> Any:
        """What the method of that name of `child.Library` gives."""
        assert self._process.stdin
        request = json.dumps([name, arguments, seconds])
        _trace(">", request)
        with suppress(OSError, ValueError):  # if it has died, no reply comes
            self._process.stdin.write(request + "\n")
            self._process.stdin.flush()
        try:
            reply = self._replies.get(timeout=seconds)
        except queue.Empty:
            self._process.kill()
            self.end()
            raise LinkError(f"pyarc2 did not answer within {seconds:.3g} s") from None
        _trace("<", reply.strip())
        if not reply:
            raise LinkError(f"pyarc2 failed ({self.end()})")
        return json.loads(reply)

    def end(self) -> str:
        """Let it go to idle and end. Gives its last words, or else its exit status."""
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(_ENDING_TIME)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        lines = []
        if not self._said.closed:
            with self._said:
                self._said.seek(0)
                lines = self._said.read().decode(errors="replace").strip().splitlines()
        if lines:
            return lines[-1][:_LONGEST_QUOTE]
        return f"its process ended with status {self._process.returncode}"

    def _listen(self) -> None:
        """A thread waits, since Windows has no timeout on a pipe."""
        assert self._process.stdout
        with self._process.stdout as replies:
            for line in replies:
                self._replies.put(line)
        self._replies.put("")


def _trace(mark: str, text: str) -> None:
    out = open_trace()
    if out:
        with suppress(OSError, ValueError):  # a full disk must not cut a sequence short
            out.write(json.dumps([round(time.perf_counter(), 6), mark, text]) + "\n")
