"""The method of the [run] section."""

from typing import Any

from fartail.errors import InputError
from fartail.methods.active.method import ActiveLearning
from fartail.methods.approximation.method import FORM, SORM
from fartail.methods.importance.method import ImportanceSampling
from fartail.methods.monte_carlo import MonteCarlo
from fartail.methods.multicanonical.method import Multicanonical
from fartail.methods.multicanonical.refinement import LocalGP
from fartail.methods.multifidelity.method import MultiFidelity
from fartail.methods.subset.method import Subset
from fartail.models.model import Model
from fartail.study.places import construct
from fartail.validation import one_of

METHODS: dict[str, Any] = {
    "active_learning": ActiveLearning,
    "monte_carlo": MonteCarlo,
    "multicanonical": Multicanonical,
    "multi_fidelity": MultiFidelity,
    "subset": Subset,
    "form": FORM,
    "sorm": SORM,
    "importance_sampling": ImportanceSampling,
}
_SURROGATES: dict[str, Any] = {"local_gp": LocalGP}


def read_method(entry: Any, cheap: list[Model]) -> Any:
    if not cheap:
        if "multi_fidelity" in (entry, isinstance(entry, dict) and entry.get("name")):
            raise InputError("multi_fidelity needs a [[cheap]] section for each cheap model.")
        return None if entry is None else _named(entry, "method", METHODS)
    settings = dict(entry) if isinstance(entry, dict) else {"name": entry or "multi_fidelity"}
    if settings.setdefault("name", "multi_fidelity") != "multi_fidelity" or "cheap" in settings:
        raise InputError(
            'With [[cheap]] sections, the method is "multi_fidelity", and takes those.'
        )
    return _named({**settings, "cheap": cheap}, "method", METHODS)


def _named(entry: Any, what: str, kinds: dict[str, Any]) -> Any:
    """A name alone, or a table of settings with a `name`."""
    settings = dict(entry) if isinstance(entry, dict) else {"name": entry}
    if "name" not in settings and len(kinds) > 1:
        raise InputError(f'The table needs a "name", one of: {", ".join(kinds)}.')
    name = one_of(what, str(settings.pop("name", next(iter(kinds)))).lower(), kinds)
    if "surrogate" in settings:
        settings["surrogate"] = _named(settings["surrogate"], "surrogate", _SURROGATES)
    return construct(kinds[name], name, settings)
