"""The [cluster] section: a Dask scheduler that is running already, or jobs in a queue."""

import importlib.util
import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

from fartail.errors import InputError
from fartail.validation import one_of, suggest, whole

_QUEUES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
    "moab": "MoabCluster",
    "oar": "OARCluster",
    "local": "LocalCluster",
}


def check_cluster(section: dict[str, Any] | None) -> None:
    if section is None:
        return
    if not all(map(importlib.util.find_spec, ("distributed", "dask_jobqueue"))):
        raise InputError('Clusters need Dask. In fartail\'s folder, run: pip install ".[cluster]"')
    if list(section) == ["scheduler"] and isinstance(section["scheduler"], str):
        return
    if "kind" not in section:
        raise InputError(
            'Give scheduler = "tcp://host:8786" alone, or a kind of queue, as kind = "slurm".'
        )
    kind = _cluster_class(section)
    classes = (*kind.__mro__[:2], *kind.job_cls.__mro__[:2])
    known = {name for c in classes for name in inspect.signature(c.__init__).parameters}
    known = known - {"self", "kwargs", "job_kwargs", "base_class_kwargs", "scheduler"} | {
        "kind",
        "jobs",
    }
    for key in section:
        if key not in known:
            raise InputError(
                f'"{key}" is not a setting of this queue. {suggest(key, sorted(known))}'
            )
    whole("jobs", section.get("jobs", 1))
    if "memory" not in section:
        raise InputError('Give the memory for one job, as memory = "4GB".')


def queue_cluster(section: dict[str, Any]) -> Any:
    """With no jobs submitted yet. A job runs one solver at a time unless `cores` says more."""
    settings = {key: value for key, value in section.items() if key not in ("kind", "jobs")}
    options = {
        "dashboard": False,
        "dashboard_address": None,
        **settings.pop("scheduler_options", {}),
    }
    if section["kind"] == "local":
        options.setdefault("host", "127.0.0.1")
    if options["dashboard_address"] is None:  # Dask would still serve HTTP on every interface
        options["dashboard_address"] = "127.0.0.1:0"
    try:
        return _cluster_class(section)(**{"cores": 1, **settings}, scheduler_options=options)
    except (TypeError, ValueError, RuntimeError, OSError) as error:
        raise InputError(f"cluster: {error.__cause__ or error}") from error


@contextmanager
def cluster_executor(section: dict[str, Any] | None) -> Iterator[Any]:
    if section is None:
        yield None
        return
    from distributed import Client

    with ExitStack() as stack:
        try:
            if "scheduler" in section:
                client = stack.enter_context(Client(section["scheduler"], set_as_default=False))
            else:
                cluster = stack.enter_context(queue_cluster(section))
                client = stack.enter_context(Client(cluster, set_as_default=False))
                cluster.scale(jobs=section.get("jobs", 1))
                cluster.sync(
                    cluster._correct_state
                )  # a refused job would otherwise mean a silent wait
                # This replaces jobs that reach their time limit.
                cluster.adapt(
                    minimum_jobs=section.get("jobs", 1), maximum_jobs=section.get("jobs", 1)
                )
        except InputError:
            raise
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"cluster: It cannot be started or reached: {error}") from error
        yield client


def _cluster_class(section: dict[str, Any]) -> Any:
    kind = one_of("kind of queue", section["kind"], _QUEUES)
    return getattr(import_module(f"dask_jobqueue.{kind}"), _QUEUES[kind])
