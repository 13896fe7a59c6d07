"""Model files: a surrogate, with what another study needs to judge and extend it."""

import dataclasses
import os
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import designpoint
from designpoint._core.errors import FileFormatError, InputError
from designpoint._core.result import Result, jsonable, result
from designpoint.probability import Inputs
from designpoint.probability._inputs import require_inputs
from designpoint.surrogates._base import Surrogate, stored
from designpoint.surrogates._kriging.gradient_enhanced import GradientKriging
from designpoint.surrogates._kriging.kpls import KPLS
from designpoint.surrogates._kriging.kriging import Kriging
from designpoint.surrogates._kriging.multi_fidelity import MultiFidelityKriging
from designpoint.surrogates._polynomial.chaos import PolynomialChaos
from designpoint.surrogates._polynomial.response_surface import ResponseSurface
from designpoint.surrogates._validation import Validation, require_surrogate, validate

from . import archive

_KINDS: dict[str, type[Surrogate]] = {
    "GradientKriging": GradientKriging,
    "KPLS": KPLS,
    "Kriging": Kriging,
    "MultiFidelityKriging": MultiFidelityKriging,
    "PolynomialChaos": PolynomialChaos,
    "ResponseSurface": ResponseSurface,
}
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "smt", "numba")


@result
class ModelRecord(Result):
    """What a model file says about its surrogate. ``notes`` are the user's own."""

    kind: str
    saved: str
    versions: Mapping[str, str]
    inputs: Inputs | None
    validation: Validation


def save(
    model: Surrogate,
    path: str | os.PathLike[str],
    *,
    notes: str | None = None,
    inputs: Inputs | None = None,
    validation: Validation | None = None,
) -> None:
    """Write a fitted surrogate and its training data to one file, atomically.

    ``notes``, ``inputs`` and ``validation`` come back as ``load(path).record_``. Those not given
    are kept from the file that the model was loaded from; else the validation is leave-one-out.
    """
    require_surrogate(model)._require_fitted()
    if _KINDS.get(kind := type(model).__name__) is not type(model):
        raise InputError(f"A model file holds no code, so it cannot hold your own class {kind}.")
    if not isinstance(notes, str | None):
        raise InputError(f"notes must be text, not {type(notes).__name__}.")
    if not isinstance(validation, Validation | None):
        raise InputError(f"validation must come from validate, not {type(validation).__name__}.")
    if (earlier := getattr(model, "record_", None)) is not None:
        notes = "\n".join(earlier.notes) if notes is None else notes
        inputs, validation = inputs or earlier.inputs, validation or earlier.validation
    options = dict(model._options)
    if options.get("inputs") is not None:
        inputs = inputs or options["inputs"]
        options["inputs"] = require_inputs(options["inputs"]).to_dict()
    tree = {
        "kind": kind,
        "options": jsonable(options),
        "saved": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "notes": notes or "",
        "input_names": model.input_names_,
        "output_names": model.output_names_,
        "named_inputs": hasattr(model, "feature_names_in_"),
        "flat_output": model._flat,
        "range": {"lower": model._domain.lower.tolist(), "upper": model._domain.upper.tolist()},
        "inputs": None if inputs is None else require_inputs(inputs).to_dict(),
        "validation": _pack_validation(validation or validate(model), model),
        "X": model._x,
        "y": model._y,
        "more_data": model._more_data,
        "fits": [fit.state() for fit in model._fits],
    }
    archive.write(_as_path(path), tree)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a surrogate that `save` wrote. No code from the file is run."""
    tree = archive.read(_as_path(path))
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            return _rebuild(tree)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"{error} is missing or unknown" if type(error) is KeyError else error
        raise FileFormatError(f"{path} is damaged, or from a newer release: {cause}") from error


def versions() -> dict[str, str]:
    """Return the versions of the libraries that results depend on."""
    ours = {"designpoint": designpoint.__version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _LIBRARIES}


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's path, not {type(path).__name__}.")
    if (found := Path(path).expanduser()).is_dir():
        raise InputError(f"{found} is a folder; give a file's name, such as model.dpm.")
    return found


def _rebuild(tree: Mapping[str, Any]) -> Surrogate:
    options = dict(tree["options"])
    if options.get("inputs") is not None:
        options["inputs"] = Inputs.from_dict(options["inputs"])
    model = _KINDS[tree["kind"]](**options)
    names, outputs = tree["input_names"], tree["output_names"]
    x = stored(tree, "X", None, len(names))
    y = pd.DataFrame(stored(tree, "y", len(x), len(outputs)), columns=outputs)
    model._set_data(
        pd.DataFrame(x, columns=names) if tree["named_inputs"] else x,
        y[outputs[0]] if tree["flat_output"] else y,
    )
    model._more_data = dict(tree["more_data"])
    model._prepare()
    z, states = model._domain.scale(model._x), zip(model._y.T, outputs, tree["fits"], strict=True)
    model._fits = [model._restore_output(z, y.copy(), name, state) for y, name, state in states]
    model.record_ = ModelRecord(
        kind=tree["kind"],
        saved=str(tree["saved"]),
        versions=dict(tree["versions"]),
        inputs=None if tree["inputs"] is None else Inputs.from_dict(tree["inputs"]),
        validation=_unpack_validation(tree["validation"], model),
        notes=(str(tree["notes"]),) if tree["notes"] else (),
    )
    return model


def _pack_validation(validation: Validation, model: Surrogate) -> dict[str, Any]:
    names = list(pd.DataFrame(validation.actual).columns)
    if names != model.output_names_:
        raise InputError(
            f"The validation is of {names}, but the model gives {model.output_names_}."
        )
    figures = {
        item.name: jsonable(np.ravel(value))
        for item in dataclasses.fields(validation)
        if item.name not in ("method", "n", "notes", "actual", "predicted")
        and (value := getattr(validation, item.name)) is not None
    }
    return {
        "method": validation.method,
        "notes": validation.notes,
        "figures": figures,
        "actual": pd.DataFrame(validation.actual).to_numpy(),
        "predicted": pd.DataFrame(validation.predicted).to_numpy(),
    }


def _unpack_validation(data: Mapping[str, Any], model: Surrogate) -> Validation:
    index = pd.RangeIndex(len(data["actual"]))
    known = {item.name for item in dataclasses.fields(Validation)}
    return Validation(
        method=str(data["method"]),
        n=len(index),
        notes=tuple(map(str, data["notes"])),
        actual=model._labelled(np.array(data["actual"]), index),
        predicted=model._labelled(np.array(data["predicted"]), index),
        **{
            name: model._by_output(np.array(values, dtype=float))
            for name, values in data["figures"].items()
            if name in known
        },
    )
