import subprocess
import sys


def fartail(*arguments, cwd):
    command = [sys.executable, "-m", "fartail", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
