import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fas import InputError
from fasio.numerals import read_numeral
from fasio.tables import read_table
from tests.damage import damaged

COLUMNS = {"layout": str, "port": int, "x_m": float, "y_m": float}
CLEAN = "layout,port,x_mm,y_mm\nseed,1,0.5,-42.827\nwide,2,1027.5,85.0\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, columns=COLUMNS, **options):
        path = tmp_path / "layouts.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, **options)

    return read


SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": f"Größe in µm\n{CLEAN}".encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "separator hint": f"sep=;\n{EUROPEAN}",
    "grouped digits": EUROPEAN.replace("1027", "1.027"),
    "header case": CLEAN.replace("layout,port,x_mm,y_mm", " Layout , PORT,X (mm),Y [mm]"),
    "wordy header": CLEAN.replace(
        "layout,port,x_mm,y_mm", "Layout name,Port No.,X position in mm,Position Y (mm)"
    ),
    "a name beside the number": CLEAN.replace("\n", ",Port name\n"),
    "spaces inside titles": CLEAN.replace(",", "   ").replace("_mm", " (mm)"),
    "Markdown": CLEAN.replace("y_mm", "y_mm\n---,---,--:,--:").replace(",", " | "),
    "title": f"Bench 2, March\n,,,\n{CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "quotes": CLEAN.replace(",", '","').replace("\n", '"\n"').join('""'),
    "more columns": CLEAN.replace("\n", ",note\n"),
    "spaces": "# " + CLEAN.replace(",", "  "),
    "units row": CLEAN.replace("x_mm,y_mm", "x,y_mm\n,-,[mm],mm"),
    "stray byte": b"\xe9\n"
    + "layout,port,x_µm,y_mm\nseed,1,500,-42.827\nwide,2,1027500,85".encode(),
    "minus sign": CLEAN.replace("-", "−"),
    "other units": "y_cm,x_µm,port,layout\n-4.2827,500,1.0,seed\n8.5,1027500,2.0,wide",
    "units in cells": "layout,port,x,y\nseed,1,0.5mm,-42.827 mm\nwide,2,1.0275 m,0.85λ\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_as_people_save_it(read, form):
    table = read(SAVED_AS[form], wavelength_m=0.1)
    assert list(table["layout"]) == ["seed", "wide"]
    assert list(table["port"]) == [1, 2]
    assert table["x_m"] == pytest.approx([0.0005, 1.0275])
    assert table["y_m"] == pytest.approx([-0.042827, 0.085])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        (CLEAN.replace("y_mm", "height"), "no column y_mm"),
        (CLEAN.replace("x_mm", "x"), "line 2, x has no unit"),
        (CLEAN.replace("85.0", ""), "line 3, y_mm is empty"),
        (CLEAN.replace("85.0", "nan"), "line 3, y_mm is 'nan'"),
        (CLEAN.replace("y_mm", "y_mm\n,,cm,cm"), "line 2"),
        (EUROPEAN.replace("85,0", "85.0"), "other cells have ','"),
        (CLEAN.replace(",2,", ",2.5,"), "not a whole number"),
        (CLEAN.replace(".", ","), "decimal commas"),
        ('layout,port,x_mm,y_mm\nseed,1,"1,027",0\n', "decimals or thousands"),
        (CLEAN.replace("y_mm", "y_mm,y_m"), "same thing"),
        (CLEAN.splitlines()[0], "no rows"),
        (b"PK\x03\x04\x14\0\0\0", "not a text file"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, cause):
    with pytest.raises(InputError, match=rf"layouts\.csv.*{cause}"):
        read(content)


def test_optional_columns_and_line_numbers(read):
    table = read(f"title\n\n{CLEAN}", {"x_m": float, "z_m": float}, optional={"z_m"})
    assert "z_m" not in table
    assert "line 5: too far" in str(table.error(1, "too far"))


def test_an_optional_column_may_be_blank(read):
    assert "z_m" not in read("x_m,z_m\n1,\n2,\n", {"x_m": float, "z_m": float}, optional={"z_m"})


def test_rows_past_the_limit_are_refused(read):
    assert len(read(f"{CLEAN}# end\n\n", most_rows=2).lines) == 2
    with pytest.raises(InputError, match="more rows than the limit of 1"):
        read(CLEAN, most_rows=1)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_is_read_back_under_either_mark(value):
    assert read_numeral(repr(value), ".") == value
    assert read_numeral(repr(value).replace(".", ","), ",") == value


@given(content=damaged(CLEAN, EUROPEAN, CLEAN.encode("utf-16")))
def test_any_bytes_give_a_table_or_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    try:
        table = read_table(path, COLUMNS)
    except InputError:
        return
    assert np.isfinite(table["x_m"]).all()
    assert len(table["port"]) == len(table.lines) > 0
