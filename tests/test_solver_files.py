import numpy as np
import pytest

import fartail as ft
from fartail.models.command.columns import UnreadableError
from fartail.models.command.numbers import parse_number
from fartail.models.command.outputs import TextOutput
from fartail.models.command.template import Template

COLUMNS = {"E": 0, "größe": 1, "z": slice(2, 4)}
ROW = np.array([0.1 + 0.2, 20.0, 1.5, -2.5])
TABLE = b"""Step 1 of 2
 time    force
 0.0   1.0D+00
 0.5-7.000E+00
 1.0   3.0
Last force:
 3
"""


def fill(content, row=ROW, delimiters=("{{", "}}")):
    return Template(content, "deck", delimiters, COLUMNS).fill(row)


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


def test_formats():
    assert fill(b"{{E}} {{ E:10.3e }} {{ E:.2f }}") == b"0.30000000000000004  3.000e-01 0.30"
    assert fill("{{ größe:3d }}|{{ z[1] }}|{{ z }}".encode()) == b" 20|-2.5|1.5 -2.5"


@pytest.mark.parametrize("width", [8, 16])
@pytest.mark.parametrize("value", [-0.0123456789, -1.5e-100, 2.1e11, 0.0, 1234567.0, 9.99999999])
def test_fields_have_exactly_their_width(value, width):
    row = np.full(4, value)
    text = fill(b"GRID{{ E:%d }}next" % width, row)
    assert text[4 + width :] == b"next"
    assert b"." in text
    assert float(text[4:-4]) == pytest.approx(value, rel=1e-4 if width == 8 else 1e-10, abs=1e-99)


@pytest.mark.parametrize("spec", ["8.3e", "3", "d"])
def test_a_value_that_does_not_fit_is_an_error(spec):
    with pytest.raises(ft.ModelError, match="deck, line 2: E = .* does not fit"):
        fill(b"\n{{ E:%s }}" % spec.encode(), np.full(4, -0.0123456789))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"]
)
def test_every_other_byte_is_unchanged(encoding):
    deck = "* é °C {x} }}\r\nE=\t%s  \r\n%s\rlast"
    filled = fill((deck % ("{{ E:.1f }}", "{{ größe }}")).encode(encoding))
    assert filled == (deck % ("0.3", "20.0")).encode(encoding)


def test_bytes_that_are_no_text_are_unchanged():
    junk = bytes(byte for byte in range(1, 256) if byte != ord("{"))
    assert fill(junk + b"{{ E:.1f }}" + junk) == junk + b"0.3" + junk


def test_simple_dprepro_decks():
    assert fill(rb"{z[0]} \{kept\}", delimiters=("{", "}")) == b"1.5 {kept}"


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        (b"a\n{{ Emod }}", 'line 2: "Emod" is not an input'),
        (b"{{ E * 2 }}", "expressions are not evaluated"),
        (b"{{ E \n }}", "never closed"),
        (b"{{ E:;>9.2f }}", "not a number format"),
        (b"{{ z[2] }}", "no point 2"),
    ],
)
def test_templates_are_strict(deck, message):
    with pytest.raises(ft.InputError, match=message):
        fill(deck)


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
        assert TextOutput.of(settings).read(raw) == value


def test_an_overflow_or_nan_in_a_column_is_not_skipped():
    for cell in (b"*******", b"NaN"):
        assert np.isnan(TextOutput(column=2, reduce="max").read(b"1 2\n2 %s\n3 4" % cell))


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
    assert TextOutput(column="stress").read(raw) == 60


@pytest.mark.parametrize("column", [2, "stress"])
@pytest.mark.parametrize("last", [b"3 -nan(ind)", b"3.0*********", b"3", b"3 4 5"])
def test_an_irregular_row_is_not_passed_over(column, last):
    with pytest.raises(UnreadableError, match="Line 4"):
        TextOutput(column=column).read(b"t stress\n1 50\n2 55\n" + last)


def test_a_pattern_cannot_cut_a_number_short():
    assert TextOutput(pattern=r"= ([-+.\deE]+)").read(b"tip = 1.25D+03 mm") == 1250
