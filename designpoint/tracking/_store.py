"""Finding an MLflow store, starting a run in it, and reading runs back."""

import contextlib
import math
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import designpoint as dp
from designpoint._core import checks
from designpoint._core.errors import InputError, MissingExtraError, UnknownNameError

from ._entry import clean

_MLFLOW_SETTINGS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # MLflow's own limits would hold a study up for minutes on a dead server.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}


def past_runs(
    experiment: str | None = None, *, uri: str | os.PathLike[str] | None = None
) -> pd.DataFrame:
    """Return a row for each run, oldest first, with its parameters and last metrics by name."""
    with library() as mlflow:
        client = _reader(mlflow, uri)
        names = {found.experiment_id: found.name for found in _pages(client.search_experiments)}
        if experiment is not None:
            if experiment not in names.values():
                raise UnknownNameError(
                    f"There is no experiment {experiment!r}, only {checks.listing(names.values())}."
                )
            names = {key: name for key, name in names.items() if name == experiment}
        found = list(_pages(client.search_runs, list(names))) if names else []
    rows = [_row(one, names) for one in sorted(found, key=lambda one: one.info.start_time)]
    first = ["run_id", "experiment", "name", "status", "started", "seconds"]
    table = pd.DataFrame(rows)
    return table.reindex(columns=first + sorted(set(table.columns) - set(first)))


def load_surrogate(
    run_id: str, name: str | None = None, *, uri: str | os.PathLike[str] | None = None
) -> Any:
    """Return a surrogate that was logged. ``name`` is needed if the run holds several."""
    with library() as mlflow, tempfile.TemporaryDirectory() as folder:
        client = _reader(mlflow, uri)
        try:
            client.get_run(str(run_id))
        except mlflow.MlflowException as error:
            raise UnknownNameError(f"Run {run_id!r} cannot be read: {cause(error)}") from error
        held = [path.removesuffix(".dpm") for path in _files(client, run_id) if path[-4:] == ".dpm"]
        wanted = [key for key in held if name is None or name == key or clean(name) == key]
        if len(wanted) != 1:
            choice = f"the surrogates {checks.listing(held)}: name one" if held else "no surrogate"
            raise UnknownNameError(f"Run {run_id} holds {choice}.")
        return dp.surrogates.load(client.download_artifacts(run_id, f"{wanted[0]}.dpm", folder))


@contextlib.contextmanager
def library() -> Iterator[Any]:
    """Give the MLflow module. Meanwhile our settings hold where the user has made none."""
    added = {key: value for key, value in _MLFLOW_SETTINGS.items() if key not in os.environ}
    os.environ.update(added)
    try:
        try:
            import mlflow
        except ImportError as error:
            raise MissingExtraError(
                "Tracking needs MLflow: install designpoint's extra 'tracking', as by "
                '`pip install ".[tracking]"` in a clone.'
            ) from error
        yield mlflow
    finally:
        for key in added:
            os.environ.pop(key, None)


def address(mlflow: Any, uri: str | os.PathLike[str] | None) -> str:
    """Return a tracking URI. That of an SQLite file is absolute, since solvers change folder."""
    if uri is None and mlflow.is_tracking_uri_set():
        uri = mlflow.get_tracking_uri()
        if not str(uri).startswith("sqlite:///"):
            return str(uri)
    text = os.fspath(uri or "mlflow.db").removeprefix("sqlite:///")
    if re.match(r"[\w+]{2,}:|databricks$", text) or text == ":memory:":
        return os.fspath(uri or text)
    return f"sqlite:///{Path(text).expanduser().resolve().as_posix()}"


def _sqlite_file(uri: str) -> Path | None:
    return Path(uri.removeprefix("sqlite:///")) if uri.startswith("sqlite:///") else None


def start(mlflow: Any, uri: str, experiment: str, name: str | None) -> tuple[Any, str]:
    from mlflow.tracking.context.registry import resolve_tags

    from designpoint.surrogates._io.model_file import versions

    client, file = mlflow.MlflowClient(uri), _sqlite_file(uri)
    if client.get_experiment_by_name(experiment) is None:
        # MLflow would keep the files in the working directory, wherever the store is.
        folder = None if file is None else (file.parent / "mlruns").as_uri()
        # Another process may be creating it too.
        with contextlib.suppress(mlflow.MlflowException):
            client.create_experiment(experiment, folder)
    libraries = ", ".join(f"{package} {version}" for package, version in versions().items())
    tags = resolve_tags({"versions": libraries})
    key = client.get_experiment_by_name(experiment).experiment_id
    title = None if name is None else str(name)
    return client, client.create_run(key, tags=tags, run_name=title).info.run_id


def _reader(mlflow: Any, uri: str | os.PathLike[str] | None) -> Any:
    # Opening a store that is not there would create it.
    if (file := _sqlite_file(found := address(mlflow, uri))) and not file.is_file():
        raise InputError(f"There is no tracking store {file}. Give its place as uri=.")
    return mlflow.MlflowClient(found)


def _pages(search: Any, *arguments: Any) -> Iterator[Any]:
    page = search(*arguments)
    yield from page
    while page.token:
        yield from (page := search(*arguments, page_token=page.token))


def _files(client: Any, run_id: str, folder: str | None = None) -> Iterator[str]:
    for item in client.list_artifacts(run_id, folder):
        yield from _files(client, run_id, item.path) if item.is_dir else [item.path]


def _row(found: Any, experiments: Mapping[str, str]) -> dict[str, Any]:
    info = found.info
    own = {
        "run_id": info.run_id,
        "experiment": experiments[info.experiment_id],
        "name": info.run_name,
        "status": info.status,
        "started": pd.Timestamp(info.start_time, unit="ms", tz="UTC"),
        "seconds": ((info.end_time or math.nan) - info.start_time) / 1000,
    }
    logged = {key: _parsed(text) for key, text in found.data.params.items()} | found.data.metrics
    return own | {f"{key}_" if key in own else key: value for key, value in logged.items()}


def _parsed(text: str) -> Any:
    """Turn a parameter back into the number or truth value that it was printed from."""
    for kind in (int, float, "True".__eq__):
        with contextlib.suppress(ValueError):
            if str(value := kind(text)) == text:
                return value
    return text


def cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:300]
