"""Saved results: a NumPy archive with one JSON entry. docs/formats.md is the specification."""

import io
import json
import zipfile
import zlib
from os import PathLike

import numpy as np

from fartail.errors import InputError
from fartail.files import write_whole
from fartail.results.failures import Failure
from fartail.results.law import Law
from fartail.results.result import Result
from fartail.results.samples import Samples

FORMAT = "fartail-result"
VERSION = 1
_SCALARS = ("calls", "failed", "budget", "seed", "method", "reason")
_LAW = ("lower", "upper", "centre", "mass", "error", "failed")
_SAMPLES = ("points", "outputs", "weights", "predicted")


def save(result: Result, path: str | PathLike[str]) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        **{name: getattr(result, name) for name in _SCALARS},
        "warnings": result.warnings,
        "record": result._record,
        "failures": [vars(failure) for failure in result.failures],
        "draws": result._law.draws,
        "reading": result._law.reading,
        "columns": {
            name: [column.start, column.stop] if isinstance(column, slice) else column
            for name, column in result.samples.columns.items()
        },
    }
    buffer = io.BytesIO()
    np.savez_compressed(
        buffer,
        header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        edges=result._edges,
        **{f"law_{name}": getattr(result._law, name) for name in _LAW},
        **{f"samples_{name}": getattr(result.samples, name) for name in _SAMPLES},
    )
    write_whole(path, buffer.getvalue())


def load(path: str | PathLike[str]) -> Result:
    """Open a result that `Result.save` wrote. Nothing in the file is executed."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT:
                raise KeyError("format")
            if header["version"] > VERSION:
                raise InputError(
                    f"{path}: has result format {header['version']}, and this fartail reads up "
                    f"to {VERSION}. Upgrade fartail."
                )
            columns = {
                name: slice(*column) if isinstance(column, list) else column
                for name, column in header["columns"].items()
            }
            return Result(
                **{name: header[name] for name in _SCALARS},
                warnings=tuple(header["warnings"]),
                failures=tuple(Failure(**failure) for failure in header["failures"]),
                samples=Samples(**{n: archive[f"samples_{n}"] for n in _SAMPLES}, columns=columns),
                _law=Law(
                    **{n: archive[f"law_{n}"] for n in _LAW},
                    draws=header["draws"],
                    reading=header["reading"],
                ),
                _edges=archive["edges"],
                _record=header["record"],
            )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: is not a fartail result, or is damaged. ft.load opens what Result.save wrote."
        ) from error
