"""Workbooks and compressed files, and their limits."""

import bz2
import gzip
import io
import lzma
import zipfile

import openpyxl
import pytest

from routebed.basics.errors import InputError
from routebed.topologies.demands import load_demands
from routebed.topologies.load import load_topology
from routebed.topologies.model import Demand, Shape

LINKS = [["Capacity in Gbps"], [], ["from", "to", "capacity"], ["a", "b", 1.234]]
MATRIX = [[None, "a", "b"], ["a", None, 5], ["b", 0, None]]


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, form in (formats or {}).items():
            sheet[cell].number_format = form
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_part(content, name, change):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file := io.BytesIO(), "w", 8) as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part.endswith(name) else old.read(part))
    return file.getvalue()


@pytest.mark.parametrize(
    ("value", "form"), [(10e6, '0.0,," Mbps"'), (10e6, '#,##0," kbps"'), (10_000, '#,##0" kbps"')]
)
def test_a_cell_is_what_its_format_shows(links, value, form):
    content = workbook({"C2": form}, Links=[["from", "to", "capacity"], ["a", "b", value]])
    assert links(content, "rate_bps") == [("a", "b", 10e6)]


def test_only_text_has_the_marks_of_its_country(links):
    rows = [["from", "to", "Mbps", "delay"], ["a", "b", "2.500", "1,5 ms"], ["b", "c", 1.234, None]]
    assert links(workbook(Links=rows), "rate_bps") == [("a", "b", 2500e6), ("b", "c", 1.234e6)]


def test_the_sheet_is_chosen_by_its_name(write_file):
    path = write_file(workbook(Traffic=MATRIX, Links=LINKS), "lab.xlsx")
    network = load_topology(path)
    assert network.links[0].forward.rate_bps == 1.234e9
    assert "ignored the sheet 'Traffic'" in network.notes
    assert load_demands(path, network)[0] == (Demand(0, 1, 5e6),)


def test_among_sheets_with_other_names_the_user_chooses(write_file):
    path = write_file(workbook(Monday=MATRIX, Core=LINKS), "lab.xlsx")
    with pytest.raises(InputError, match=r"Monday, Core; choose one, like lab\.xlsx:Monday"):
        load_topology(path)
    network = load_topology(f"{path}:Core")
    assert load_demands(path.with_name("lab.xlsx:Monday"), network)[0] == (Demand(0, 1, 5e6),)


def test_a_cell_is_read_as_it_is_shown(load):
    rows = [["from", "to", "rate", "loss", "delay"], [1.1, 7, 2, 0.01, 1.255]]
    formats = {"A2": "0.00", "B2": "000", "C2": '0" Gbps"', "D2": "0%", "E2": "0.0"}
    network = load(workbook(formats, One=rows))
    assert [node.name for node in network.nodes] == ["1.10", "007"]
    assert network.links[0].forward == Shape(2e9, 1.255 * 1e-3, loss=0.01)


def test_a_formula_gives_its_stored_result_or_a_refusal(links, refusal):
    content = workbook(One=[["from", "to", "Mbps"], ["a", "b", "=2*3"]])
    assert "line 2: a formula has no stored result" in refusal(content)
    worked_out = with_part(content, "sheet2.xml", lambda xml: xml.replace(b"<v />", b"<v>6</v>"))
    assert links(worked_out, "rate_bps") == [("a", "b", 6e6)]


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_files(load, refusal, monkeypatch, module):
    packed = module.compress(b"nodes: [a, b]" + b" " * 9000)
    assert load(packed, "lab.yaml.gz").name == "lab"
    assert "cannot be unpacked" in refusal(packed[:-12])
    monkeypatch.setattr("routebed.basics.text.MAX_FILE_BYTES", 8000)
    assert "when unpacked" in refusal(packed)


FAR_CELLS = b"".join(b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (row, row) for row in range(9, 99))
END = b"</sheetData>"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        pytest.param(b" " * 50_000_000, "50 MB when unpacked", id="size"),
        pytest.param(b"<c/>" * 4_000_100, "1,000,000 values", id="elements"),
        pytest.param(FAR_CELLS, "1,000,000 values", id="far columns"),
        pytest.param(b'<row r="999999999999"/>', "1,000,000 values", id="far row"),
        pytest.param(b"<row>&a;</row>", "not a workbook", id="damaged"),
    ],
)
def test_the_limits_hold_for_a_workbook(refusal, rows, message):
    content = with_part(workbook(One=LINKS), "sheet2.xml", lambda xml: xml.replace(END, rows + END))
    assert message in refusal(content)


def test_entities_in_a_workbook_are_refused(refusal):
    content = with_part(
        workbook(One=LINKS), "sheet2.xml", lambda xml: b'<!DOCTYPE w [<!ENTITY a "x">]>' + xml
    )
    assert "not a workbook" in refusal(content)
