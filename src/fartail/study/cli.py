"""The command line. Heavy imports wait until a command needs them."""

import json
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from fartail.errors import FartailError, InputError, ModelError
from fartail.files import write_whole

app = typer.Typer(
    help="The distribution of a simulation's output, far into its tails, from few runs.",
    epilog="To start: fartail example cantilever && fartail run cantilever.toml",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_EXAMPLES = files("fartail.study") / "examples"
_EXAMPLE_NAMES = sorted(folder.name for folder in _EXAMPLES.iterdir() if folder.is_dir())

StudyPath = Annotated[Path, typer.Argument(help="The study file.", metavar="STUDY.toml")]


@app.command()
def run(
    path: StudyPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
) -> None:
    """Run a study. Its result, plot and report go in STUDY.fartail beside it."""
    from fartail.study.study import read_study

    with _stdout_to_stderr():
        study = read_study(path)
        result = study.run(progress=not quiet)
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
    if not quiet:
        print(f"The result, plot and report are in {study.folder}", file=sys.stderr)


@app.command()
def example(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(_EXAMPLE_NAMES)}.")],
    folder: Annotated[Path, typer.Option(help="Where to write it.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Overwrite existing files.")] = False,
) -> None:
    """Write a runnable study to start from."""
    from fartail.validation import one_of

    source = _EXAMPLES / one_of("example", name, _EXAMPLE_NAMES)
    contents = {folder / f.name: f.read_bytes() for f in source.iterdir() if f.is_file()}
    for target in contents:
        if target.exists() and not force:
            raise InputError(f"{target} exists. Use --folder to write elsewhere, or --force.")
    for target, content in contents.items():
        write_whole(target, content)
    print(f"Wrote {', '.join(sorted(map(str, contents)))}. Next: fartail run {folder / name}.toml")


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Whatever the model prints, from Python or from compiled code, stays out of the answer."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _users_line(error: BaseException) -> str:
    """Where in the user's own code the cause was raised, in place of a traceback."""
    frames = traceback.walk_tb(error.__cause__.__traceback__) if error.__cause__ else ()
    places = [
        f"\n  at {frame.f_code.co_filename}, line {line}"
        for frame, line in frames
        if frame.f_globals.get("__name__", "").startswith("_fartail_model_")
    ]
    return places[-1] if places else ""


def main() -> None:
    try:
        app(prog_name="fartail")
    except FartailError as error:
        print(f"{error}{_users_line(error)}", file=sys.stderr)
        sys.exit(3 if isinstance(error, ModelError) else 2)
