"""volcli as a real process."""

import subprocess
import sys


def start(line, prelude="", **options):
    """`prelude` is Python that runs first, to stop or kill the process at a chosen moment."""
    # Under a limit on file sizes, Python would leave half-written bytecode behind; hence -B.
    program = f"{prelude}\nfrom volcli.cli.app import main\nmain()"
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", program, *line.split()], text=True, **pipes | options
    )


def finish(process):
    out, error = process.communicate(timeout=120)
    return process.returncode, out, error
