"""A zip of one JSON tree and its arrays. Reading one runs no code and trusts no size."""

import io
import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from designpoint._core.errors import FileFormatError, InputError

FORMAT = "designpoint-model"
VERSION = 1
_MANIFEST = "model.json"
_MAX_BYTES = 2**31
_MAX_MANIFEST_BYTES = 2**26
_MAX_MEMBERS = 50_000
_TYPES = {"f": np.dtype("<f8"), "i": np.dtype("<i8")}
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    OSError,
    OverflowError,
    RuntimeError,
    TypeError,
    ValueError,
)


def write(path: Path, tree: Mapping[str, Any]) -> None:
    """Write beside ``path`` and then rename, so that a crash leaves the old file whole."""
    members: dict[str, bytes] = {}

    def set_aside(array: Any) -> dict[str, str]:
        if not isinstance(array, np.ndarray):
            raise InputError(f"A model file cannot hold {array!r:.80}.")
        name, buffer = f"arrays/{len(members)}.npy", io.BytesIO()
        plain = np.array(array, dtype=_TYPES[array.dtype.kind], order="C")
        np.lib.format.write_array(buffer, plain, version=(1, 0), allow_pickle=False)
        members[name] = buffer.getvalue()
        return {"$array": name}

    whole = {"format": FORMAT, "version": VERSION, **tree}
    manifest = json.dumps(whole, default=set_aside, allow_nan=False, indent=1).encode()
    members = {_MANIFEST: manifest, **members}
    if problem := _oversize({name: len(data) for name, data in members.items()}):
        raise InputError(f"The model is too large for a model file: {problem}.")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            # Not compressed: floats hardly shrink, and a reader can then refuse inflated files.
            with zipfile.ZipFile(file, "w") as archive:
                for name, data in members.items():
                    archive.writestr(name, data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: Path) -> dict[str, Any]:
    """Return the tree that `write` was given."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size > _MAX_BYTES + _MAX_MANIFEST_BYTES:
            raise FileFormatError(f"{path} is too large for a model file: {size:,} bytes.")
        if file.read(2) != b"PK":
            raise FileFormatError(f"{path} is not a model file: it is not a zip archive.")
        try:
            with zipfile.ZipFile(file) as archive:
                return _read_tree(archive, path, size)
        except FileFormatError:
            raise
        except _DAMAGE as error:
            raise FileFormatError(f"{path} is damaged or cut short: {error}") from error


def _oversize(sizes: Mapping[str, int]) -> str | None:
    if len(sizes) > _MAX_MEMBERS:
        return f"it has {len(sizes):,} members, and the limit is {_MAX_MEMBERS:,}"
    if sizes.get(_MANIFEST, 0) > _MAX_MANIFEST_BYTES:
        return f"{_MANIFEST} has over {_MAX_MANIFEST_BYTES:,} bytes"
    if (total := sum(sizes.values())) > _MAX_BYTES:
        return f"it holds {total:,} bytes, and the limit is {_MAX_BYTES:,}"
    return None


def _read_tree(archive: zipfile.ZipFile, path: Path, size: int) -> dict[str, Any]:
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    problem = _oversize(sizes)
    if sum(sizes.values()) > 2**24 + 100 * size:
        problem = f"its {size:,} bytes would unpack to {sum(sizes.values()):,}"
    if problem:
        raise FileFormatError(f"{path} is too large for a model file: {problem}.")

    def take(name: str) -> bytes:
        # Popping stops one member from being unpacked many times over.
        length = sizes.pop(name, None)
        if length is None:
            raise ValueError(f"{name} is missing or used twice")
        if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed by an unknown method")
        with archive.open(name) as member:
            return member.read(length + 1)

    text = take(_MANIFEST) if _MANIFEST in sizes else b"{}"
    header = json.loads(text)
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise FileFormatError(f"{path} is a zip archive, but not a designpoint model file.")
    if type(header["version"]) is not int or header["version"] < 1:
        raise ValueError(f"its format version is {header['version']!r:.40}")
    if header["version"] > VERSION:
        raise FileFormatError(
            f"{path} has format version {header['version']}, which is newer than this release "
            f"reads ({VERSION}). Upgrade designpoint."
        )

    def fetch(node: dict[str, Any]) -> Any:
        return _parse_array(take(node["$array"])) if list(node) == ["$array"] else node

    return dict(json.loads(text, object_hook=fetch))


def _parse_array(data: bytes) -> Any:
    """Read a .npy member. NumPy's own reader would allocate whatever the header claims."""
    stream = io.BytesIO(data)
    try:
        np.lib.format.read_magic(stream)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    except Exception as error:  # The header's parser lets several kinds escape.
        raise ValueError(f"an array's header cannot be read ({error})") from error
    if fortran or dtype not in _TYPES.values():
        raise ValueError(f"an array has the type {dtype}, not plain numbers in row order")
    if 8 * math.prod(shape) != len(data) - stream.tell():
        raise ValueError(f"an array of shape {shape} has {len(data) - stream.tell()} bytes")
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)
