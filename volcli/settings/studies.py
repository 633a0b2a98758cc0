"""The TOML file of a simulation or an optimisation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from volcli.settings.config import read_toml, underscored
from volcli.settings.keywords import TomlOrMapping
from volcli.settings.request import Request


def stated_settings(request: Request, settings: TomlOrMapping | None) -> tuple[dict[str, Any], str]:
    """A study's keys, with the options that overrule them, and what to call it in a message."""
    place = "" if settings is None or isinstance(settings, Mapping) else str(settings)
    values = underscored(read_toml(Path(place)) if place else settings or {}, place)
    stated = request.options.given()
    return values | {
        key: stated[key] for key in ("paths", "seed", "required_return") if key in stated
    }, place
