"""One run of an external program: fill its folder, start it, read its answer, tidy up."""

import json
import os
import shlex
import shutil
import signal
import tempfile
from pathlib import Path

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError, ModelError, StoreError
from fartail.inputs.space import Columns
from fartail.models.command import dakota
from fartail.models.command.command import Command, is_script
from fartail.models.command.deck import File, write_files
from fartail.models.command.process import STDERR, STDOUT, Processes
from fartail.models.command.template import Template
from fartail.models.fingerprint import digest, fingerprint
from fartail.models.model import TIMED_OUT, UNKNOWN, Finished, Runner
from fartail.models.reading.reading import UnreadableError, decoded
from fartail.validation import listing

# An output file up to this size is stored with the run; a larger one stays in its folder.
_MOST_RAW_BYTES = 2_000_000
_LOG_BYTES = 8000


class CommandRunner(Runner):
    waits = True

    def __init__(self, command: Command, columns: Columns) -> None:
        self._settings, self._columns, self._output = command, columns, command._output
        self._processes = Processes()
        self.keep = command._keep
        delimiters = command._delimiters
        self._templates = {
            name: Template(file.content, name, delimiters, columns)
            for name, file in command._templates.items()
        }
        # A shell has braces of its own, so only the default placeholders work in a command.
        marks = ("{{", "}}") if delimiters[0] == "{" else delimiters
        self._words = [
            Template(os.fsencode(word), "The command", marks, columns)
            for word in ([command._text] if command._shell else command._words)
        ]
        used = set().union(*(part.names for part in (*self._templates.values(), *self._words)))
        if command._dakota:
            dakota.check_names(columns)
        elif not used:
            raise InputError(
                f"No input reaches the solver. Put placeholders such as {delimiters[0]} "
                f"{next(iter(columns))} {delimiters[1]} in a file, and list it in templates."
            )
        elif unused := [name for name in columns if name not in used]:
            self.cautions = (f"No template uses {listing(unused)}, so the solver never saw it.",)
        how = fingerprint(self._output) if callable(self._output) else self._output.recipe.encode()
        file = "" if callable(self._output) else self._output.file or STDOUT
        self.reading = json.dumps([file, command._timeout, digest(how)])

    def identity(self) -> dict[str, str]:
        settings = self._settings
        words = [self._program_digest(word) for word in settings._words[1:]]
        protocol = settings._dakota and (settings._dakota, self._output.responses)
        return {
            "the program": self._program_digest(settings._words[0], first=True),
            "the version": digest(settings._version),
            "the command": digest(
                Path(settings._words[0]).name,
                words,
                settings._shell,
                settings._delimiters,
                protocol,
            ),
            **{name: digest(file.content) for name, file in settings._files.items()},
            **{name: digest("template", f.content) for name, f in settings._templates.items()},
        }

    def inspect(self, rows: Floats) -> None:
        templates = (*self._templates.values(), *self._words)
        if coarse := sorted(set().union(*(template.coarsened(rows) for template in templates))):
            self.cautions += (
                f"The format for {listing(coarse)} rounds away over a tenth of a standard "
                "deviation, so the solver does not see the whole scatter. Give it more digits.",
            )

    def require_local(self) -> None:
        program = self._settings._words[0]
        if not self._settings._shell and not self._in_folder(program) and not shutil.which(program):
            raise InputError(
                f'The program "{program}" was not found, or may not be executed. Install it, or '
                "give its full path."
            )

    def deck(self, row: Floats, number: int) -> dict[str, File]:
        settings = self._settings
        files = {
            name: settings._templates[name]._replace(content=template.fill(row))
            for name, template in self._templates.items()
        }
        if settings._dakota:
            content = dakota.parameters_file(
                settings._dakota, self._columns, row, self._output.responses, number
            )
            files[dakota.PARAMETERS] = File(content, executable=False)
        return files

    def template_text(self, name: str) -> str:
        template = self._settings._templates.get(name)
        return decoded(template.content) if template else ""

    def run(self, rows: Floats, number: int, place: Path | None) -> Finished:
        settings, deck = self._settings, self.deck(rows[0], number)
        try:
            if place is not None:
                place.mkdir(parents=True, exist_ok=True)
            prefix = f"{number:06d}-" if place else f"fartail-run-{number}-"
            folder = Path(tempfile.mkdtemp(prefix=prefix, dir=place))
            write_files(settings._files | deck, folder)
        except OSError as error:
            raise StoreError(f"A run's folder cannot be written: {error}.") from None
        environment = {"OMP_NUM_THREADS": str(settings._cores)} if settings._cores else {}
        try:
            code = self._processes.run(self._line(rows[0]), folder, environment, settings._timeout)
        except OSError as error:
            shutil.rmtree(folder, ignore_errors=True)
            raise ModelError(
                f'"{settings._words[0]}" cannot be started: {error.strerror}. A script needs '
                "execute permission, a #! line and Unix line ends."
            ) from None

        finished = self._outcome(code, folder)
        failed = not np.isfinite(finished.outputs[0])
        if failed:
            finished.log = _log(folder, getattr(self._output, "file", None))
            if shutil.disk_usage(folder).free < 1_000_000:
                raise StoreError(f"A run failed, and the disk that holds {folder} is full.")
        too_large = finished.raw is not None and len(finished.raw) > _MOST_RAW_BYTES
        if too_large:
            finished.raw = None
        if self.keep == "all" or (self.keep == "failed" and (failed or too_large)):
            finished.folder = str(folder)
        else:
            shutil.rmtree(folder, ignore_errors=True)
        return finished

    def reread(self, earlier: Finished, reading: str) -> Finished | None:
        (old_file, old_timeout, old_how), (file, timeout, how) = map(
            json.loads, (reading, self.reading)
        )
        if earlier.status == TIMED_OUT:
            return earlier if timeout is not None and timeout <= old_timeout else None
        if how == old_how or earlier.message.startswith("The solver "):
            return earlier
        if earlier.raw is not None and file == old_file:
            return self._read(earlier.raw)
        if earlier.folder is not None and Path(earlier.folder).is_dir():
            return self._collect(Path(earlier.folder))
        return None

    def cancel(self) -> None:
        self._processes.cancel()

    def _line(self, row: Floats) -> list[str] | str:
        words = [os.fsdecode(word.fill(row)) for word in self._words]
        extra = [dakota.PARAMETERS, dakota.RESULTS] if self._settings._dakota else []
        if self._settings._shell:
            return f"{words[0]} {shlex.join(extra)}"
        if self._in_folder(words[0]):
            words[0] = os.path.join(".", words[0])
        return words + extra

    def _in_folder(self, word: str) -> bool:
        return Path(word).as_posix() in (self._settings._files | self._settings._templates)

    def _program_digest(self, word: str, *, first: bool = False) -> str:
        """Programs and scripts count by their contents, wherever they are kept."""
        if self._in_folder(word):
            return word
        path = shutil.which(word) if first else None
        if path is None and os.path.isabs(word) and is_script(Path(), word):
            path = word
        try:
            return digest(Path(path).read_bytes()) if path else UNKNOWN if first else word
        except OSError:
            return word

    def _outcome(self, code: int | None, folder: Path) -> Finished:
        if code is None:
            return Finished.failure(
                f"The solver timed out after {self._settings._timeout:g} s.", TIMED_OUT
            )
        if code < 0:
            return Finished.failure(
                f"The solver was ended by signal {-code} ({signal.strsignal(-code)})."
            )
        # Dakota acts on no exit code but this one, so drivers do not take care over theirs.
        if code == 255 or (code and not self._settings._dakota):
            return Finished.failure(f"The solver exited with code {code}.")
        return self._collect(folder)

    def _collect(self, folder: Path) -> Finished:
        if callable(self._output):
            try:
                return Finished.value(float(self._output(folder)))
            except Exception as error:
                return Finished.failure(
                    f"The output function raised {type(error).__name__}: {error}."
                )
        try:
            return self._read((folder / (self._output.file or STDOUT)).read_bytes())
        except OSError:
            written = listing(
                sorted(p.name for p in folder.iterdir() if p.name not in (STDOUT, STDERR))
            )
            return Finished.failure(
                f"No {self._output.source} was written; the folder has {written}."
            )

    def _read(self, raw: bytes) -> Finished:
        try:
            finished = Finished.value(float(self._output.read(raw).value))
        except UnreadableError as error:
            finished = Finished.failure(str(error))
            finished.log = decoded(raw)[-_LOG_BYTES:]
        finished.raw = raw
        return finished


def _log(folder: Path, output_file: str | None) -> str:
    parts = []
    for label, name in (
        ("standard output", STDOUT),
        (output_file, output_file),
        ("standard error", STDERR),
    ):
        if name is not None and (path := folder / name).is_file():
            with path.open("rb") as file:
                file.seek(max(0, path.stat().st_size - _LOG_BYTES) // 4 * 4)
                if text := decoded(file.read()).strip():
                    parts.append(f"--- {label} ---\n{text}")
    return "\n".join(parts)
