"""Small shell solvers, and studies that run them."""

import time

import psutil

import fartail as ft

PLANE = ft.Inputs.standard_normal(2)
# It notes each run, and then prints 3 - x1.
MARGIN = """read x1 x2 < deck.txt
echo "$x1" >> "$1"
{before}
awk -v x="$x1" 'BEGIN {{ printf "margin = %.17g\\ndouble = %.17g\\n", 3 - x, 6 - 2 * x }}'
"""


def solver(folder, before="", **settings):
    (folder / "deck.txt").write_text("{{ x1 }} {{ x2 }}\n")
    (folder / "solver.sh").write_text(MARGIN.format(before=before))
    settings = {"templates": ["deck.txt"], "output": r"margin = (\S+)", **settings}
    return ft.Command(["sh", "solver.sh", folder / "log"], folder=folder, **settings)


def study(folder, before="", run='budget = 20\nmethod = "monte_carlo"', log=None, model=""):
    solver(folder, before)
    path = folder / "study.toml"
    path.write_text(
        "[inputs]\n"
        + "".join(f'{x} = {{ distribution = "normal", mean = 0, std = 1 }}\n' for x in ("x1", "x2"))
        + f'[model]\ncommand = "sh solver.sh {log or folder / "log"}"\ntemplates = ["deck.txt"]\n'
        + f"output = 'margin = (\\S+)'\n{model}\n[question]\nbelow = 1\n[run]\nseed = 1\n{run}\n"
    )
    return path


def logged(folder):
    """The runs that were started."""
    log = folder / "log"
    return log.read_text().split() if log.exists() else []


def sample(model, budget=12, **settings):
    settings = {"seed": 1, **settings}
    return ft.distribution(model, PLANE, budget=budget, method=ft.MonteCarlo(), **settings)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.002)


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
