"""The errors that name a user's mistake. Anything else that escapes is a bug."""

from collections.abc import Iterator
from contextlib import contextmanager


class FartailError(ValueError):
    """Base class. The message gives the cause and the way out."""


class InputError(FartailError):
    """An argument, a setting or a file cannot be used."""


class ModelError(FartailError):
    """The model raised an error or returned something unusable."""


class UnresolvedError(FartailError):
    """The question lies beyond what the run resolved."""


class StoreError(FartailError):
    """The run store is in use, damaged or out of space. Its runs are left as they were."""


@contextmanager
def at(place: object) -> Iterator[None]:
    """Says where a mistake is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__
