"""Opening stored histories, and taking a run's defaults from them."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from volcli.engine.mixing import refuse_mixing
from volcli.errors import VolcliError, suggest
from volcli.index.rules import Rules
from volcli.settings.request import Request
from volcli.store.history import History, Stored, expiries_path, load, series_path

_ENDING = ".expiries.parquet"


def open_stored(request: Request) -> Stored:
    """What is stored under the request's name. With `--overwrite`, damage is no obstacle."""
    if request.options.out is None:
        return Stored()
    if not request.options.overwrite:
        return load(request.folder, request.stem)
    with suppress(VolcliError):
        return load(request.folder, request.stem)
    return Stored()


def stored_history(request: Request, *, required: bool) -> History | None:
    """For the commands that only read a history."""
    stored = load(request.folder, request.stem)
    if stored.history and stored.history.expiries.height:
        check_stored(request, stored.history)
        return stored.history
    if required:
        raise VolcliError(
            f"{expiries_path(request.folder, request.stem)} does not exist. Compute it with: "
            f"volcli backfill -u {request.product.name}; or find it with --out, --name or --rules."
        )
    return None


def check_stored(request: Request, history: History, **new: Any) -> None:
    """Refuse a history of another product, or one that differs in any of the `new` keys."""
    path = series_path(request.folder, request.stem)
    record = {"underlying": request.product.name, **new}
    refuse_mixing(path, history.provenance(), record, "backfill", any_kept=True)


def as_stored(request: Request, history: History | None) -> tuple[Request, Rules]:
    """The request with a history's inputs as its defaults, and the rules that it then means."""
    if history is None:
        return request, request.rules()
    check_stored(request, history)
    product = request.product
    if product.name not in request.config.by_product:
        product = history.product
    config = replace(request.config, products=request.config.products | {product.name: product})
    request = replace(request, config=config).with_defaults(history.inputs)
    if request.options.rules is not None and request.preset != history.preset:
        return request, request.rules()
    redefined = product.own_rules.items()
    changes = {
        key: value for key, value in redefined if history.product.own_rules.get(key) != value
    }
    return request, request.rules(history.rules.changed(changes))


def load_histories(folder: Path, names: list[str]) -> dict[str, History]:
    """By the names of their files, in any letter case; all of them if there are no `names`."""
    stems = sorted(path.name.removesuffix(_ENDING) for path in folder.glob(f"*{_ENDING}"))
    if not stems:
        raise VolcliError(
            f"{folder} holds no series. Run volcli backfill first, or name another --out."
        )
    by_case = {stem.upper(): stem for stem in stems}
    histories = {}
    for name in names or stems:
        stem = name if name in stems else by_case.get(name.upper())
        if stem is None or (history := load(folder, stem).history) is None:
            raise VolcliError(f"{folder} holds no series {name}. {suggest(name, stems)}")
        histories[stem] = history
    return histories
