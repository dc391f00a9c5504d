import openpyxl
import pytest

import fartail as ft
from fartail.study.tables import read_table

FORMS = {
    "plain": b"cheap,fine\n1.5,2.5\n-3,4e-2\n",
    "mark and line ends": b"\xef\xbb\xbfcheap,fine\r\n1.5,2.5\r\n-3,4e-2",
    "utf-16 with tabs": "CHEAP\tFine\n1.5\t2.5\n\u22123\t4e-2\n".encode("utf-16"),
    "decimal commas": b"cheap;fine\n1,5;2,5\n-3;0,04\n",
    "legacy title": b"Pr\xfcfung 7, Mai\n\ncheap,fine\n1.5,2.5\n,\n-3,0.04\n",
    "whitespace": b"# cheap   fine\n  1.5   2.5\n -3.0D0  4e-2\n",
    "quoted": b'"cheap","fine"\n"1.5","2.5"\n"-3","0.04"\n',
}


def columns(path, wanted=()):
    table = read_table(path, wanted)
    return table.numbers("cheap"), table.numbers("fine")


@pytest.mark.parametrize("wanted", [(), ("cheap", "fine")])
@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(form, wanted, tmp_path):
    (tmp_path / "t").write_bytes(FORMS[form])
    assert columns(tmp_path / "t", wanted) == ([1.5, -3], [2.5, 0.04])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Runs"], [], ["Cheap", "Fine"], [1.5, 2.5], [], [-3, "0.04"]):
        book.active.append(row)
    book.create_sheet("notes").append(["words only"])
    book.save(tmp_path / "t.xlsx")
    assert columns(tmp_path / "t.xlsx") == ([1.5, -3], [2.5, 0.04])
    book["notes"].append([1, 2])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ft.InputError, match="Sheet, notes"):
        columns(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1,2\n3,4\n", "no header row"),
        (b"", "no header row"),
        (b"cheap,fine\n1,2\n3,n/a\n", 'line 3, column fine: "n/a"'),
        (b"cheap,fine\n1,2\n3,4\n3,5,4\n", "line 4 has 3 cells"),
        (b"cheap\tfine\n1,250\t2\n", "decimals or thousands"),
        (b"id,cheap,fine\na,1,2\nb,3,4\nTotal,4,6\n", "line 4 is a summary"),
        (b"cheap,fine\nmm,MPa\n1,2\n", 'line 2, column cheap: "mm"'),
        (b"PK\x03\x04 broken", "not a workbook"),
    ],
)
def test_mistakes_are_named(content, message, tmp_path):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(ft.InputError, match=message):
        columns(tmp_path / "t")
