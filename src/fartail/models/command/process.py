"""Starts a solver, and can end it together with everything that it started."""

import contextlib
import os
import signal
import subprocess
import threading
from pathlib import Path

STDOUT, STDERR = "fartail-stdout.txt", "fartail-stderr.txt"


class Processes:
    """The solvers that one study has running."""

    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()
        self._cancelled = False

    def __reduce__(self) -> tuple[type["Processes"], tuple[()]]:
        return Processes, ()

    def run(
        self,
        command: list[str] | str,
        folder: Path,
        environment: dict[str, str],
        timeout: float | None,
    ) -> int | None:
        """The exit code, or None after a timeout. Text is given to a shell."""
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            process = subprocess.Popen(
                command,
                shell=isinstance(command, str),
                cwd=folder,
                env={**os.environ, **environment} if environment else None,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        self._running.add(process)
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            _end_tree(process)

        # A timer, because wait(timeout) polls, and would add up to 50 ms to every run.
        timer = threading.Timer(timeout or 0, expire)
        try:
            if timeout is not None:
                timer.start()
            if self._cancelled:
                _end_tree(process)
            code = process.wait()
        except BaseException:
            _end_tree(process)
            process.wait()
            raise
        finally:
            timer.cancel()
            self._running.discard(process)
        if expired.is_set():
            timer.join()
            return None
        return code

    def cancel(self) -> None:
        self._cancelled = True
        for process in list(self._running):
            _end_tree(process)


def _end_tree(process: subprocess.Popen[bytes]) -> None:
    """The process group holds orphans, and the family tree those that left the group."""
    import psutil

    if process.returncode is not None:
        return
    family = []
    with contextlib.suppress(psutil.Error):
        family = psutil.Process(process.pid).children(recursive=True)
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    else:
        process.kill()
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
