"""Installed from a wheel and from a git URL, away from the checkout, each help example runs."""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.measure import WORK

ROOT = WORK.parent
FIRST_STEPS = ["volcli sample", "volcli backfill --underlying ODAX 1999 2004"]
# Later commands read what earlier ones stored.
COMMANDS = (
    "backfill update moments intraday sweep explain compare report inspect sample "
    "realized smile surface price simulate optimize"
)
SLIPS = 'import volcli\nvolcli.backfill("ODAX", cutof=0.3).seriez\n'


def try_out(requirement, commands):
    with tempfile.TemporaryDirectory() as folder:

        def run(line):
            program, *arguments = shlex.split(line)
            command = [Path(folder, "env/bin", program), *arguments]
            return subprocess.check_output(command, cwd=folder, env={"COLUMNS": "200"}, text=True)

        subprocess.run([sys.executable, "-m", "venv", "env"], cwd=folder, check=True)
        subprocess.run([f"{folder}/env/bin/pip", "install", "-q", requirement], check=True)
        examples = [
            re.search("Example: (.*)", run(f"volcli {name} --help"))[1] for name in commands
        ]
        for line in (*FIRST_STEPS, *examples):
            for command in line.split(" && "):
                run(command)
        Path(folder, "slips.py").write_text(SLIPS)
        check = [sys.executable, "-m", "mypy", "--strict", "--python-executable=env/bin/python"]
        report = subprocess.run([*check, "slips.py"], cwd=folder, capture_output=True, text=True)
        assert '"cutof"' in report.stdout and '"seriez"' in report.stdout, report.stdout
        count = len(FIRST_STEPS) + len(examples)
        print(f"installed from {requirement}: {count} commands ran, and mypy sees the types")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as wheels:
        build = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", wheels, ROOT]
        subprocess.run(build, check=True)
        try_out(f"{next(Path(wheels).glob('*.whl'))}[research]", COMMANDS.split())
    try_out(f"git+{ROOT.as_uri()}", [])
