"""The same chain, saved in every way, is the same chain."""

import bz2
import csv
import gzip
import io
import json
import random
import zipfile

import pandas as pd
import pytest

from essvi import InputError
from essvi.files.cells import date_columns
from essvi.files.formats import delimited, detection
from essvi.files.read import read_chain
from tests.files.market import HEADER, QUOTED, SPOT, as_csv, assert_holds, options, rows

CLEAN = as_csv(rows())
LINES = CLEAN.splitlines(keepends=True)
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in rows()]


def respelled(number=str, day=str, **dialect):
    spell = {float: number, type(options()[0].day): day, str: str}
    return as_csv([[spell[type(cell)](cell) for cell in row] for row in rows()], **dialect)


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return data.getvalue()


SAVINGS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": respelled(delimiter="\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": ("Société Générale – options\n" + CLEAN).encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": respelled(lambda x: f"{x:,.2f}".translate({44: ".", 46: ","}), delimiter=";"),
    "decimal commas between commas": respelled(lambda x: f"{x:,g}".translate({44: ".", 46: ","})),
    "spaces in thousands": respelled(lambda x: f"{x:,.2f}".translate({44: "\xa0", 46: ","}), delimiter=";"),
    "quoted thousands": respelled(lambda x: f"${x:,.2f}"),
    "all quoted": respelled(quoting=csv.QUOTE_ALL),
    "bars": respelled(delimiter="|"),
    "spaces": respelled(delimiter=" "),
    "padded": CLEAN.replace(",", " , "),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "titles": "sep=,\nMy options\n\nSource:,a broker\n" + CLEAN,
    "blank rows": "".join([*LINES[:5], "\n", "  \n", ",,,,,,,\n", *LINES[5:], "\n\n"]),
    "header again": "".join([*LINES[:9], LINES[0], *LINES[9:]]),
    "trailing commas": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "row names": LINES[0] + "".join(f'"{i}",{line}' for i, line in enumerate(LINES[1:], 1)),
    "line break in a cell": as_csv([[*row, "two\nlines"] for row in rows()], (*HEADER, "remark")),
    "columns reversed": as_csv([row[::-1] for row in rows()], HEADER[::-1]),
    "day first": respelled(day=lambda d: f"{d:%d/%m/%Y}"),
    "month first": respelled(day=lambda d: f"{d:%m/%d/%y}"),
    "serial dates": respelled(day=lambda d: d.toordinal() - 693594),
    "german months": respelled(day=lambda d: f"{d:%d. %b %Y}".replace("Dec", "Dez")),
    "dates as amounts": respelled(day=lambda d: f"{int(f'{d:%Y%m%d}'):,}"),
    "a column with its own decimal mark": respelled(
        lambda x: str(x).replace(".", ",."[x == SPOT]), delimiter=";"
    ),
    "json from a chat": f"```json\n// a chain\n{json.dumps(RECORDS, default=str)}\n```",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(chain=CLEAN),
    "json": json.dumps(RECORDS, default=str, indent=1),
    "json lines": "\n".join(json.dumps(record, default=str) for record in RECORDS).encode("utf-16"),
    "json by column": pd.read_csv(io.StringIO(CLEAN)).to_json(),
    "json split": pd.read_csv(io.StringIO(CLEAN)).to_json(orient="split"),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_text(read, saving):
    assert_holds(read(SAVINGS[saving], "download.dat"))


def frame():
    table = pd.read_csv(io.StringIO(CLEAN), parse_dates=["timestamp", "expiry"])
    return table.astype({"bid": "float32", "right": "category"})


def test_a_dataframe():
    assert_holds(read_chain(frame()))
    assert_holds(read_chain(frame().set_index(["expiry", "strike"])))


def test_a_dataframe_reports_positions():
    table = frame().astype({"strike": "Float64"})
    table.loc[3, "strike"] = pd.NA
    listed = options()
    assert_holds(read_chain(table), listed[:3] + listed[4:], problems=("row 3: strike is empty",))


def test_parquet(tmp_path):
    frame().to_parquet(tmp_path / "chain")
    assert_holds(read_chain(tmp_path / "chain"))


def test_a_workbook(tmp_path):
    table = pd.read_csv(io.StringIO(CLEAN), parse_dates=["expiry"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"read me": ["nothing here"]}).to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="All", startrow=3, startcol=1)
        table[:18].to_excel(book, sheet_name="April")
    chain = read_chain(tmp_path / "book.xlsx")
    assert_holds(chain)
    assert "2 sheets hold chains; read 'All' (--sheet)" in chain.assumptions
    assert_holds(read_chain(tmp_path / "book.xlsx", sheet="April"), options()[:18])


def test_another_code_page_is_named_by_the_user(read):
    text = as_csv(rows(name="Газпром")).encode("cp1251")
    with pytest.raises(InputError, match=r"garbled.*--encoding"):
        read(text)
    assert_holds(read(text, encoding="cp1251"), underlying="Газпром")


def test_bad_rows_are_reported_by_line_and_the_rest_is_kept(read):
    table, listed = rows(), options()
    table[1][3], table[2][5], table[3][4], table[4][2], table[5][6] = "x", -2, "?", "2024-02-30", "1e400"
    lines = as_csv(table).splitlines(keepends=True)
    lines[7] = lines[7].replace("4875.0", "4,875.0")
    lines[8] = lines[8].replace("SPX", '"SPX')
    problems = (
        "line 4: strike 'x' is not a number",
        "line 5: bid '-2' is negative",
        "line 6: right '?' is neither a call nor a put",
        "line 7: expiry '2024-02-30' is not a date",
        "line 8: ask '1e400' is not a number",
        "line 9: 9 cells where the header has 8",
        "line 10: 1 cell where the header has 8",
    )
    assert_holds(read("A title\n" + "".join(lines)), listed[:1] + listed[8:], problems=problems)


def test_line_numbers_hold_across_blocks_and_a_flood_is_counted(read, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 20_000)
    bad = as_csv([["SPX", QUOTED.isoformat(), "2024-04-19", "?", "C", 1, 2, SPOT]] * 30).split("\n", 1)[1]
    chain = read(CLEAN + "".join(LINES[1:]) * 60 + bad)
    assert chain.problems[0] == f"line {61 * 54 + 2}: strike '?' is not a number"
    assert chain.problems[-1] == "and 10 more bad rows"
    assert len(chain) == 54


def test_a_number_that_reads_two_ways_is_refused(read):
    text = as_csv(
        [["SPX", QUOTED.isoformat(), "2024-04-19", "5.000", "C", "1.234", "1.250"]], HEADER[:7], delimiter=";"
    )
    with pytest.raises(InputError, match="--decimal"):
        read(text)
    assert (read(text, decimal=",").bid[0], read(text, decimal=".").bid[0]) == (1234, 1.234)


def without(name):
    place = HEADER.index(name)
    header, *table = ([*row[:place], *row[place + 1 :]] for row in [HEADER, *rows()])
    return as_csv(table, header)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (LINES[0], "no rows"),
        ("a,b\n1,2\n", "--column strike=NAME .the columns are 'a', 'b'"),
        (CLEAN.replace("ask", "x"), "--column ask=NAME"),
        (without("timestamp"), "--as-of"),
        (without("expiry"), "--expiry"),
        (without("right"), "--right"),
        ("<!DOCTYPE html><p>Access denied", "HTML"),
        ('{"error": "rate limit"}', "no object with a price"),
        ('[{"strike": 1,\n "bid": }]', "line 2"),
        ("[" * 100_000, "nested too deeply"),
        (bytes(range(256)) * 9, "binary"),
        (gzip.compress(CLEAN.encode())[:-40], "cannot be read"),
        (b"PAR1 and nothing more", "Parquet"),
        (zipped(a="1", b="2"), "2 files"),
        (zipped(**{"xl/workbook.xml": "?"}), "workbook"),
        ("x" * 2_000_000, "longer than 1 MiB"),
    ],
    ids=range(17),
)
def test_what_cannot_be_read_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"chain.csv: .*{cause}"):
        read(content)


def test_a_file_past_the_limit_is_refused_unread(save):
    path = save(CLEAN * 100)
    with path.open("r+b") as file:
        file.truncate(detection.TABLE_LIMIT + 1)  # sparse
    with pytest.raises(InputError, match="limit of 8 GiB"):
        read_chain(path)


def test_the_limit_counts_decompressed_bytes(read, monkeypatch):
    monkeypatch.setattr(detection, "TABLE_LIMIT", 100_000)
    with pytest.raises(InputError, match="limit"):
        read(gzip.compress(CLEAN.encode() * 100))


def test_the_quick_paths_read_what_the_careful_one_reads(read, monkeypatch):
    draw = random.Random(0)
    table = [
        [f"2024-03-14T15:{n // 60:02d}:{n % 60:02d}.250Z", o.occ(), round(draw.uniform(1, 99), 4), n % 1400]
        for n, o in enumerate(options() * 60)
    ]
    table[70][0], table[80][0], table[90][2] = "14 March 2024 15:00 UTC", "", "?"
    text = as_csv(table, ("time", "symbol", "price", "trade_id"))
    quick = read(text)
    monkeypatch.setattr(delimited, "_BLOCK", 70_000)
    blocks = read(text)
    monkeypatch.setattr(delimited._Rows, "are_regular", lambda *_: False)
    monkeypatch.setattr(date_columns, "_MANY", 10**9)
    careful = read(text)
    assert careful.problems == ("line 82: time is empty", "line 92: price '?' is not a number")
    assert len(careful) == len(table) - 2
    for chain in (quick, blocks):
        assert (list(chain.events()), chain.problems) == (list(careful.events()), careful.problems)
