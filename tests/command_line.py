import os
import shutil
import subprocess
import sys

import pytest


def require(program):
    if not shutil.which(program) and not os.environ.get("FARTAIL_REQUIRE_PROGRAMS"):
        pytest.skip(f"{program} is not installed")


def fartail(*arguments, cwd):
    command = [sys.executable, "-m", "fartail", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)


def started(*arguments, cwd):
    command = [sys.executable, "-m", "fartail", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=cwd, text=True, **pipes)
