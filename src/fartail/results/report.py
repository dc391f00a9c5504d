"""A result as HTML, for a file or a notebook."""

import base64
import textwrap
from collections.abc import Iterable
from html import escape
from os import PathLike

from fartail.files import write_whole
from fartail.results.plots import draw, render
from fartail.results.result import Result
from fartail.results.summary import answers, headline, provenance

_STYLE = (
    "body{font:15px/1.5 system-ui,sans-serif;max-width:60rem;margin:2rem auto;padding:0 1rem}"
    "th{font-weight:600;vertical-align:top;white-space:nowrap}td{overflow-wrap:anywhere}"
)


def fragment(result: Result) -> str:
    picture = base64.b64encode(render(draw(result), "png")).decode()
    warnings = "".join(
        f'<p style="border-left:4px solid #c4610c;padding:0 .6em"><b>Warning.</b> {escape(w)}</p>'
        for w in result.warnings
    )
    return (
        f"<h2>{escape(headline(result))}</h2>{warnings}{_table(answers(result))}"
        f'<img style="max-width:100%" alt="Density and exceedance" '
        f'src="data:image/png;base64,{picture}">{_table(provenance(result))}'
    )


def write_report(result: Result, path: str | PathLike[str]) -> None:
    record = result._record
    rows = [("model", record["model"]), *record["inputs"].items(), ("fartail", record["version"])]
    page = (
        f'<!doctype html><html lang="en"><meta charset="utf-8">'
        f"<title>{escape(headline(result))}</title><style>{_STYLE}</style>"
        f"{fragment(result)}<h3>Model and inputs</h3>{_table(rows)}{_failures(result)}</html>"
    )
    write_whole(path, page.encode())


def _failures(result: Result) -> str:
    if not result.failed:
        return ""
    rows = [
        (failure.status, f"{failure.reason} At {textwrap.shorten(str(failure.inputs), 300)}")
        for failure in result.failures[:20]
    ]
    return f"<h3>Failed runs ({len(rows)} of {result.failed:,})</h3>{_table(rows)}"


def _table(rows: Iterable[tuple[str, object]]) -> str:
    cell = 'style="text-align:left;padding:.1em 1.5em .1em 0"'
    body = "".join(
        f"<tr><th {cell}>{escape(label)}</th><td {cell}>{escape(str(value))}</td></tr>"
        for label, value in rows
    )
    return f"<table>{body}</table>"
