"""Properties of the parsers and the input transforms, over generated cases."""

import contextlib
import math
import operator

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fartail as ft
from fartail.models.command.numbers import fit_width
from fartail.models.command.template import Template
from fartail.models.reading.numbers import parse_number
from fartail.study import syntax
from fartail.study.tables import read_table, write_table

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
finite = st.floats(allow_nan=False, allow_infinity=False)
sizes = st.floats(1e-6, 1e6)
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def evaluate(text):
    runner = ft.Expression(text)._bind({"x": 0, "lambda": 1})
    return runner.run(np.array([[1.5, -2.0]]), 0, None).outputs["y"][0]


formulas = st.recursive(
    st.sampled_from([("x", 1.5), ("lambda", -2.0)]) | sizes.map(lambda v: (repr(v), v)),
    lambda inner: (
        st.builds(
            lambda a, sign, b: (f"({a[0]} {sign} {b[0]})", OPERATORS[sign](a[1], b[1])),
            inner,
            st.sampled_from(list(OPERATORS)),
            inner,
        )
        | st.builds(lambda a, b: (f"max({a[0]}, -{b[0]})", max(a[1], -b[1])), inner, inner)
    ),
    max_leaves=12,
)


@seeded
@given(formulas)
def test_an_expression_means_its_arithmetic(formula):
    assert evaluate(f"0 * x + {formula[0]}") == formula[1]


@seeded
@given(st.lists(st.sampled_from([*"x()+-*/,.<=1e_ é²", "**", "sin", "lambda", "0x", "j"])))
def test_any_text_is_an_expression_or_a_clear_error(pieces):
    with contextlib.suppress(ft.InputError):
        assert isinstance(evaluate("".join(pieces)), float)


@seeded
@given(finite, st.sampled_from("eEdD"))
def test_a_printed_number_reads_back(value, letter):
    assert parse_number(repr(value)) == value
    assert parse_number(f" {value:.17e} ".replace("e", letter)) == value


@seeded
@given(st.text("0123456789+-.eEdD, x\u0663", max_size=9))
def test_what_is_read_as_a_number_agrees_with_python(text):
    if (value := parse_number(text)) is not None:
        assert not set(text.strip()) & set(", x\u0663")
        with contextlib.suppress(ValueError):
            assert value == float(text)


@seeded
@given(finite, st.integers(1, 26))
def test_a_fitted_field_has_its_width_and_its_value(value, width):
    text = fit_width(value, width)
    if text is None:
        assert width < 12
    else:
        assert len(text) == width
        assert math.isclose(parse_number(text), value, rel_tol=2e-3, abs_tol=2e-9)


@seeded
@given(st.lists(st.binary().filter(lambda b: b"{" not in b), min_size=1), finite)
def test_a_template_changes_only_its_placeholders(pieces, value):
    pieces = [b"deck" + pieces[0], *pieces[1:]]
    template = Template(b"{{ x }}".join(pieces), "t", ("{{", "}}"), {"x": 0})
    text = Template(b"{{ x }}", "t", ("{{", "}}"), {"x": 0}).fill(np.array([value]))
    assert template.fill(np.array([value])) == text.join(pieces)
    assert text == repr(value).encode() or len(repr(value)) > 20
    # As CalculiX reads it.
    assert float(text[:20]) == pytest.approx(value, rel=1e-12, abs=0) or abs(value) > 1.79e308


@seeded
@given(st.lists(st.sampled_from([*"x:[]0.9ed<+\n ", "{{", "}}"])), finite)
def test_any_template_fills_or_gives_a_clear_error(pieces, value):
    content = ("{{x" + "".join(pieces) + "}}").encode()
    with contextlib.suppress(ft.FartailError):
        assert b"{{" not in Template(content, "t", ("{{", "}}"), {"x": 0}).fill(np.array([value]))


@seeded
@given(
    st.lists(st.tuples(finite, finite), min_size=1, max_size=6),
    st.sampled_from([",", ";", "\t", "  "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r\n\r\n"]),
)
def test_a_table_reads_back_however_it_is_saved(tmp_path, rows, mark, encoding, end):
    lines = [f"Höhe{mark}b", *(f"{a!r}{mark}{b!r}" for a, b in rows)]
    text = end.join(lines).replace(".", "," if mark == ";" else ".")
    (tmp_path / "t").write_bytes(text.encode(encoding))
    table = read_table(tmp_path / "t")
    assert list(zip(table.numbers("höhe"), table.numbers("B"), strict=True)) == rows


@seeded
@given(st.binary(max_size=60) | st.text('ab1.,;"\t\n\0 ', max_size=60).map(str.encode))
def test_any_file_is_a_table_or_a_clear_error(tmp_path, content):
    (tmp_path / "t").write_bytes(content)
    with contextlib.suppress(ft.InputError):
        table = read_table(tmp_path / "t")
        assert all(len(table.numbers(name)) == len(table.rows) for name in table.names)


@seeded
@given(st.text("=+-@ \ta1", min_size=1))
def test_written_text_is_never_a_formula(tmp_path, text):
    write_table([[text]], tmp_path / "t")
    assert not (tmp_path / "t").read_text().lstrip(' "').startswith(tuple("=+-@\t"))


@seeded
@given(
    st.sampled_from([ft.Normal, ft.LogNormal, ft.Gumbel, ft.Weibull, ft.Gamma]),
    sizes,
    st.floats(1e-3, 1),
    st.floats(-0.9, 0.9),
    st.lists(st.floats(-6, 6), min_size=2, max_size=2),
)
def test_input_transforms_rise_and_invert(family, mean, variation, rho, u):
    law = family(mean=mean, std=variation * mean)
    inputs = ft.Inputs(
        {"a": law, "b": law}, correlation=[[1, rho], [rho, 1]], correlation_kind="spearman"
    )
    assert inputs.to_normal(inputs.from_normal([u]))[0] == pytest.approx(u, abs=1e-6)
    assert np.diff(inputs.from_normal([u, np.add(u, [0.01, 0])])[:, 0]) > 0


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 400_000,
        "a = " + "[" * 25 + "]" * 25,
        "a" + ".a" * 400_000 + " = 1",
        "[" + '"a" . ' * 100_000 + "a]",
        "a = {" + "a." * 400_000 + "a = 1}",
    ],
    ids=range(5),
)
def test_a_deeply_nested_study_is_refused(text):
    with pytest.raises(ft.InputError, match="limit of 20 levels"):
        syntax.parse(text)


@pytest.mark.parametrize(
    "text",
    ["(" * 5000 + "x" + ")" * 5000, "-" * 19_000 + "x", "x+" * 20_000, "(" + "x+" * 900 + "x, x)"],
    ids=range(4),
)
def test_an_oversized_expression_is_refused(text):
    with pytest.raises(ft.InputError, match="nested|limit|cannot use"):
        ft.Expression(text)


def test_an_oversized_table_is_refused(tmp_path):
    with (tmp_path / "t").open("wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(ft.InputError, match="limit of 200,000,000 bytes"):
        read_table(tmp_path / "t")
