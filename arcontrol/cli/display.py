"""Messages for the person at the terminal."""

import sys


def say(message: str) -> None:
    """On standard error, so that a script can take the results alone."""
    print(message, file=sys.stderr, flush=True)
