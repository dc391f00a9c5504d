import time

import numpy as np
import pytest

import fartail as ft
from fartail.models.command.dakota import DakotaOutput
from fartail.models.reading.logs import LogPatterns
from fartail.models.reading.numbers import parse_number, parse_spice
from fartail.models.reading.outputs import TextOutput
from fartail.models.reading.reading import UnreadableError

TABLE = b"""Step 1 of 2
 time    force
 0.0   1.0D+00
 0.5-7.000E+00
 1.0   3.0
Last force:
 3
"""


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.25D+03", 1250),
        ("0.31-104", 3.1e-105),
        (".5E-02", 0.005),
        (" -4. ", -4),
        ("1.0+100", 1e100),
    ],
)
def test_fortran_numbers(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize("text", ["", "1,5", "1.5mm", "1_000", "2026-12", "1.2.3", "e5"])
def test_other_text_is_no_number(text):
    assert parse_number(text) is None


@pytest.mark.parametrize(
    ("settings", "value"),
    [
        ({}, 3),
        ({"column": 2}, 3),
        ({"column": 2, "reduce": "min"}, -7),
        ({"column": "time", "reduce": "max"}, 1),
        ({"pattern": r"^ 0\.0\s+(\S+)$"}, 1),
        ({"pattern": r"^ \d\.\d", "reduce": "first"}, 0),
    ],
)
def test_outputs(settings, value):
    for raw in (TABLE, TABLE.decode().replace("\n", "\r\n").encode("utf-16")):
        assert TextOutput.of(settings).read(raw).value == value


def test_an_overflow_or_nan_in_a_column_is_not_skipped():
    for cell in (b"*******", b"NaN"):
        assert np.isnan(TextOutput(column=2, reduce="max").read(b"1 2\n2 %s\n3 4" % cell).value)


@pytest.mark.parametrize(
    ("settings", "raw", "message"),
    [
        ({"pattern": "tip (.*)"}, TABLE, "matches nothing"),
        ({"pattern": "time (.*)"}, TABLE, "is not a number"),
        ({"column": 3}, TABLE, "no rows"),
        ({"column": "stress"}, TABLE, "no column headed"),
        ({"column": 2}, b"0,5;1,25\n", "decimal commas"),
    ],
)
def test_unreadable_outputs_are_named(settings, raw, message):
    with pytest.raises(UnreadableError, match=message):
        TextOutput.of(settings).read(raw)


@pytest.mark.parametrize(
    "raw",
    [
        b",time,stress\n0,0.1,55\n1,0.2,60",
        b"time [s]  stress [MPa]  disp [mm]\n0.2 60 0.002",
        b"Time step,stress,disp\n2,60,0.002",
        b"t stress\n1 55\n2 60\n\nt energy\n1 7\n2 8",
        b"t stress\n1 55\npage 2\nt stress\n--- ---\n2 60 *yield",
        b"t,stress,note\n1,55,0\n2,60,",
    ],
)
def test_a_headed_column_is_the_one_that_is_read(raw):
    assert TextOutput(column="stress").read(raw).value == 60


@pytest.mark.parametrize("column", [2, "stress"])
@pytest.mark.parametrize("last", [b"3 5x", b"3 failed", b"3", b"3 4 5", b"3 1.5e"])
def test_an_irregular_row_is_not_passed_over(column, last):
    with pytest.raises(UnreadableError, match="Line 4"):
        TextOutput(column=column).read(b"t stress\n1 50\n2 55\n" + last)


def test_a_pattern_cannot_cut_a_number_short():
    assert TextOutput(pattern=r"= ([-+.\deE]+)").read(b"tip = 1.25D+03 mm").value == 1250
