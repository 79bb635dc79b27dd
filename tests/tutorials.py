"""Following a tutorial word for word."""

import re
import shlex
import subprocess
import sys

BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.M | re.S)
NEXT_CELL = "--- the next cell ---"


def follow(page, folder):
    """Gives each block of output that the page shows, with what really came there.

    A block with a title is a file to save. Python blocks are the cells of one notebook.
    """
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    for _, name, text in blocks:
        if name:
            (folder / name).write_text(text, encoding="utf-8")
    cells = [text for language, name, text in blocks if language == "python" and not name]
    script = f"print({NEXT_CELL!r})\n".join(cells)
    printed = iter(run([sys.executable, "-c", script], folder).split(NEXT_CELL))

    shown = []
    output = ""
    for language, name, text in blocks:
        if language == "python" and not name:
            output = next(printed)
        elif language == "sh":
            commands = [shlex.split(line) for line in text.splitlines()]
            output = "".join(run([sys.executable, "-m", *words], folder) for words in commands)
        elif language == "text" and not name:
            shown.append((text, output))
    return shown


def run(command, folder):
    done = subprocess.run(
        [command[0], "-X", "utf8", *command[1:]],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout
