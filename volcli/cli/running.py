"""Running a command's job for each product, and ending with the right exit code."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from volcli.cli import terminal
from volcli.cli.flags import stated_options
from volcli.cli.terminal import Brief
from volcli.errors import UsageError, VolcliError
from volcli.settings.config import Config
from volcli.settings.options import COMMANDS
from volcli.settings.request import Request
from volcli.validation import as_json

if TYPE_CHECKING:
    from volcli.engine.results import Result

CHECK_FAILED = 3
_WORST_FIRST = (2, 1, 75, CHECK_FAILED, 0)

Describe = Callable[[Any], Brief | Iterable[Brief]]


def _requests(request: Request) -> list[Request]:
    """One for each product. A usage error in any stops the run before it has done anything."""
    if not {"out", "underlying"} <= set(COMMANDS[request.command]):
        return [request]
    if request.options.model:
        return [request]
    names = list(dict.fromkeys(name.upper() for name in request.options.underlying))
    if not names:
        known = ", ".join(request.config.products)
        raise UsageError(f"Name a product with --underlying (-u): {known}.")
    requests = [replace(request, name=name) for name in names]
    if len({each.stem for each in requests}) < len(requests):
        raise UsageError("One --name cannot serve several products. Run them one by one.")
    return requests


def _account(result: "Result") -> dict[str, Any]:
    lists = {key: getattr(result, key) for key in ("files", "warnings", "failed_checks")}
    return {**result.summary, "synthetic": result.synthetic, **lists}


def _run_one(
    request: Request, describe: Describe, arguments: tuple[Any, ...], *, among_others: bool
) -> tuple[int, dict[str, Any]]:
    options = request.options
    label = f"{request.command} {request.name}".strip()

    def report(kind: str, message: str) -> None:
        terminal.complain(kind, f"{request.name}: {message}" if among_others else message)
        with suppress(VolcliError):
            terminal.log(options.log_file, kind.upper(), f"{label}: {message}")

    try:
        terminal.log(options.log_file, "INFO", f"{label}: started")
        with terminal.progress_bar(label, wanted=not options.quiet) as progress:
            job = import_module(f"volcli.jobs.{request.command}")
            result: Result = job.run(replace(request, progress=progress), *arguments)
    except VolcliError as error:
        writes = "wait" in COMMANDS[request.command] and error.exit_code == 1
        report("Error", f"{error}\nNothing was written." if writes else str(error))
        return error.exit_code, {"underlying": request.name or None, "error": str(error)}
    described = describe(result)
    briefs = [described] if isinstance(described, Brief) else list(described)
    if not (options.quiet or options.as_json):
        files = result.files if "out" in COMMANDS[request.command] else []
        # inspect says of each file by itself whether it is synthetic.
        synthetic = result.synthetic and request.command != "inspect"
        terminal.show(briefs[0], synthetic=synthetic, files=files)
        for brief in briefs[1:]:
            terminal.show(brief)
    for warning in result.warnings:
        report("Warning", warning)
    for check in result.failed_checks:
        report("Check failed", check)
    facts = "; ".join(f"{key}: {value}" for key, value in briefs[0].facts.items() if value)
    with suppress(VolcliError):
        kind = "synthetic; " if result.synthetic else ""
        terminal.log(options.log_file, "INFO", f"{label}: done; {kind}{facts}")
    return CHECK_FAILED if result.failed_checks else 0, _account(result)


def run(command: str, flags: Mapping[str, Any], describe: Describe, *arguments: Any) -> None:
    """Call the job named `command` with `arguments`, and print what `describe` makes of it."""
    wants_json = flags.get("json")
    log_file = flags.get("log_file")
    try:
        given = stated_options(command, flags)
        request = Request(command, given, Config.read(given.get("config"))).with_default_out()
        wants_json = request.options.as_json
        log_file = request.options.log_file
        requests = _requests(request)
    except VolcliError as error:
        terminal.complain("Error", str(error))
        with suppress(VolcliError):
            terminal.log(log_file and Path(log_file), "ERROR", f"{command}: {error}")
        outcomes = [(error.exit_code, {"error": str(error)})]
    else:
        several = len(requests) > 1
        outcomes = [_run_one(each, describe, arguments, among_others=several) for each in requests]
    if wants_json:
        accounts = [account | {"exit_code": code} for code, account in outcomes]
        print(as_json(accounts[0] if len(accounts) == 1 else accounts))
    raise typer.Exit(min((code for code, _ in outcomes), key=_WORST_FIRST.index))
