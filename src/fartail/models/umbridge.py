"""Models behind a UM-Bridge server (protocol 1.0)."""

import http.client
import json
import re
import time
import urllib.error
import urllib.request
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError, ModelError
from fartail.inputs.space import Columns, labels
from fartail.models.fingerprint import digest
from fartail.models.model import TIMED_OUT, Finished, Model, Runner
from fartail.validation import positive, suggest, whole

_BUSY = (429, 502, 503, 504)


@dataclass(frozen=True)
class UMBridge(Model):
    """The model `name` at `url`; without a name, the server's only one.

    The inputs, in order, fill its input vectors. `output` is the position of the wanted number
    in all its output vectors, counted from 0. A server that cannot be reached is tried `retries`
    more times. A store cannot see a change on the server, so change `version` to mark one.
    """

    url: str
    name: str | None = None
    _: KW_ONLY
    config: Mapping[str, Any] | None = None
    output: int = 0
    timeout: float = 3600
    retries: int = 3
    version: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.url, str) or not re.match(r"https?://[^/\s]", self.url):
            raise InputError(f'The address must look like "http://host:4242", not {self.url!r}.')
        positive("timeout", self.timeout)
        whole("output", self.output, 0)
        whole("retries", self.retries, 0)
        try:
            json.dumps(dict(self.config or {}))
        except (TypeError, ValueError) as error:
            raise InputError(f"config must be a table of JSON values: {error}.") from None

    def _bind(self, columns: Columns) -> Runner:
        return _Client(self, len(labels(columns)))

    def __str__(self) -> str:
        return f"{self.name or 'the model'} at {self.url}"


class _Client(Runner):
    waits = True

    def __init__(self, settings: UMBridge, width: int) -> None:
        self._settings = settings
        names = self._describe("Info", None, "models")
        if settings.name not in names and (settings.name is not None or len(names) != 1):
            wrong = f'has no model "{settings.name}"' if settings.name else "has several models"
            raise InputError(f"{settings.url} {wrong}. {suggest(settings.name or '', names)}")
        self._model = {"name": settings.name or names[0], "config": dict(settings.config or {})}
        self._sizes = self._describe("InputSizes", self._model, "inputSizes")
        if sum(self._sizes) != width:
            raise InputError(
                f"{settings} takes {sum(self._sizes)} numbers, but the inputs give {width}, "
                "constants included."
            )
        if settings.output >= (
            count := sum(self._describe("OutputSizes", self._model, "outputSizes"))
        ):
            raise InputError(
                f"{settings} returns {count} numbers, so output must be below {count}."
            )

    def identity(self) -> dict[str, str]:
        settings = self._settings
        return {
            "the server": digest(
                settings.url.rstrip("/") if settings.version is None else settings.version
            ),
            "the model's settings": digest(
                json.dumps(self._model, sort_keys=True), settings.output
            ),
        }

    def run(self, rows: Floats, number: int, place: Path | None) -> Finished:
        vectors = [part.tolist() for part in np.split(rows[0], np.cumsum(self._sizes)[:-1])]
        try:
            code, text = self._request(
                "Evaluate", {**self._model, "input": vectors}, self._settings.timeout
            )
        except TimeoutError:  # not retried: the server is probably still at work on it
            return Finished.failure(
                f"No reply came within {self._settings.timeout:g} s.", TIMED_OUT
            )
        if 400 <= code < 500:
            raise ModelError(f"{self._settings} refused the request ({code}): {text[:500]}")
        try:
            # The reference server writes nan and inf as Python does, which is not JSON.
            text = re.sub(r"\bnan\b", "NaN", re.sub(r"\binf\b", "Infinity", text))
            flat = [value for vector in json.loads(text)["output"] for value in vector]
            return Finished.value(float(flat[int(self._settings.output)]))
        except (ValueError, KeyError, TypeError, IndexError):
            return Finished.failure(f"The server answered {code}: {' '.join(text.split())[:300]}")

    def _describe(self, endpoint: str, body: Any, key: str) -> list[Any]:
        try:
            _, text = self._request(endpoint, body, min(self._settings.timeout, 60))
            return list(json.loads(text)[key])
        except TimeoutError:
            raise ModelError(f"{self._settings.url} did not answer /{endpoint} in time.") from None
        except (json.JSONDecodeError, KeyError, TypeError):
            raise ModelError(
                f"{self._settings.url} did not answer /{endpoint} as a UM-Bridge server does: "
                f"{text[:200]}"
            ) from None

    def _request(self, endpoint: str, body: Any, timeout: float) -> tuple[int, str]:
        url = self._settings.url.rstrip("/")
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(
            f"{url}/{endpoint}", data, {"Content-Type": "application/json"}
        )
        local = urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if local else None))
        for attempt in range(int(self._settings.retries) + 1):
            time.sleep(attempt and min(30, 0.25 * 2**attempt))
            try:
                with opener.open(request, timeout=timeout) as reply:
                    return reply.status, reply.read().decode(errors="replace")
            except urllib.error.HTTPError as error:
                with error:
                    if error.code not in _BUSY:
                        return error.code, error.read().decode(errors="replace")
                cause = str(error)
            except TimeoutError:
                raise
            except (OSError, http.client.HTTPException) as error:
                cause = str(getattr(error, "reason", error))
        # An unreachable server says nothing about the point, so it is not a failed run.
        raise ModelError(f"{url} cannot be reached: {cause}. Check that the server is running.")
