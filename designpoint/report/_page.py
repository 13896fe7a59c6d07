"""A study as one HTML file that needs nothing else."""

import datetime
import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Seed
from designpoint.probability import Inputs
from designpoint.surrogates._io.model_file import versions

from . import _html
from ._sections import Section, heading_of

# Should any text ever slip through as markup, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 66rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0; line-height: 1.2 }
h2 { margin: 2.2rem 0 .6rem; font-size: 1.25rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1.05rem; margin: 1.4rem 0 .4rem }
a { color: #005a8d }
p { margin: .6rem 0; max-width: 48rem }
p.text, .fields td { white-space: pre-wrap }
.method, .caption, figcaption, nav span { color: #555 }
.caption, figcaption { font-size: .9rem; margin: .2rem 0 }
.note, p.warning { padding: .35rem .8rem; border-left: 4px solid #e69f00; background: #fdf6e6 }
.warning { font-weight: 600; color: #8f3000 }
p.warning { border-color: #8f3000; background: #fbe9dd }
.row, .tables, .figures { display: flex; flex-wrap: wrap; gap: 0 2.5rem; align-items: flex-start }
.tables, .figures { max-width: 100% }
.table { margin: .5rem 0; max-width: 100% }
.scroll { overflow: auto }
.long { max-height: 24rem; border-bottom: 1px solid #999 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; border-bottom: 1px solid #e4e4e4; vertical-align: top }
th { text-align: left; font-weight: 600 }
td, thead th { text-align: right }
td { white-space: nowrap }
td.text, th.text, .fields td { text-align: left; white-space: pre-wrap }
thead th { position: sticky; top: 0; background: #f0f3f5 }
figure { margin: .8rem 0; max-width: 100% }
img { max-width: 100%; height: auto; display: block }
figcaption { width: 0; min-width: 100%; text-align: center }
@media print {
  body { margin: 0; font-size: 10pt }
  .scroll, .long { max-height: none; overflow: visible }
  .row { display: block }
  .figures { gap: 0 2% }
  .figures figure { width: 49% }
  figure, tr { break-inside: avoid }
  h2, h3 { break-after: avoid }
}
"""


def write(
    path: str | os.PathLike[str],
    results: Any,
    *,
    title: str = "Study report",
    seed: Seed | Mapping[str, Seed] = None,
) -> Path:
    """Write ``results`` as one HTML file with its figures inside, and return its path.

    ``results`` is a list, or a mapping from headings. An entry is any result, `Inputs`, a solver's
    runs, a fitted surrogate, a table, a Matplotlib figure or Axes, text, or a list or mapping of
    these. Text is never read as markup. No model is run.

    Results do not keep their ``rng``, so give it as ``seed``: one, or several by name.
    """
    target, seeds = _target(path), _seeds(seed)
    sections = []
    for heading, thing in _entries(results):
        sections.append(section := Section(heading))
        section.add(thing)
    if not sections:
        raise InputError("results is empty, so there is nothing to report.")
    sections.append(_provenance(seeds))
    _replace(target, _page(title, sections).encode())
    return target


def _target(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"write takes the file's path first, not {type(path).__name__}.")
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder; give a file's name, such as report.html.")
    # This also keeps a slip of the hand from replacing a run store or a model file.
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is HTML, so its name must end in .html, unlike {target.name}.")
    return target


def _entries(results: Any) -> list[tuple[str, Any]]:
    if isinstance(results, Mapping):
        return [(str(heading), thing) for heading, thing in results.items()]
    one = isinstance(results, str | bytes | Inputs | pd.DataFrame | pd.Series | np.ndarray)
    things = [results] if one or not isinstance(results, Iterable) else results
    return [(heading_of(thing), thing) for thing in things]


def _seeds(seed: Any) -> dict[str, str]:
    if not isinstance(seed, Mapping):
        return {"seed": "not recorded" if seed is None else _seed_text(seed)}
    return {f"seed: {name}": _seed_text(value) for name, value in seed.items()}


def _seed_text(seed: Any) -> str:
    if isinstance(seed, np.random.Generator):
        seed = seed.bit_generator.seed_seq
    if isinstance(seed, np.random.SeedSequence):
        return f"{seed.entropy}" + f", spawn key {seed.spawn_key}" * bool(seed.spawn_key)
    if seed is None:
        return "none"
    checks.count("seed", seed, minimum=0)
    return str(int(seed))


def _provenance(seeds: dict[str, str]) -> Section:
    libraries = versions() | {"matplotlib": matplotlib.__version__}
    return Section("Seeds and versions", [_html.fields(seeds | libraries)])


def _page(title: str, sections: list[Section]) -> str:
    written = datetime.datetime.now().astimezone().strftime("Written %Y-%m-%d %H:%M %z")
    contents, body = [], []
    for i, section in enumerate(sections, start=1):
        heading = _html.tag("h2", section.heading) if section.heading else ""
        body.append(f"<section id=s{i}>{heading}{''.join(section.parts)}</section>")
        if section.heading or section.warnings or section.notes:
            contents.append(_contents_line(i, section))
    return "\n".join(
        [
            "<!DOCTYPE html><html lang=en><head><meta charset=utf-8>",
            f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">',
            '<meta name=viewport content="width=device-width, initial-scale=1">',
            f"{_html.tag('title', title)}<style>{_STYLE}</style></head><body>",
            _html.tag("h1", title) + _html.tag("p", written, "method"),
            f"<nav><ul>{''.join(contents)}</ul></nav>",
            *body,
            "</body></html>\n",
        ]
    )


def _contents_line(i: int, section: Section) -> str:
    """Link a section, and flag it, so that no warning is missed by reading only the top."""
    flags = [_html.tag("strong", warning, "warning") for warning in dict.fromkeys(section.warnings)]
    if n := len(section.notes):
        flags.append(_html.tag("span", f"{n} note{'s' * (n > 1)}"))
    link = f'<a href="#s{i}">{_html.escape(section.heading or f"Entry {i}")}</a>'
    return f"<li>{' · '.join([link, *flags])}</li>"


def _replace(target: Path, data: bytes) -> None:
    """Write in one step, so that a failure leaves the last report whole."""
    real = target.resolve()
    draft = real.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(data)
        draft.replace(real)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise InputError(f"Cannot write {target}: {error.strerror}.") from error
