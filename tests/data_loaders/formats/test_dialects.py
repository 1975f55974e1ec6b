"""Text as people save it reads as the clean file does, or is refused. It is never misread."""

import csv
import gzip
import io
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bmc.errors import InputError
from bmc_data_loaders.sources.files import File
from bmc_data_loaders.tables import long_text, reading

CLEAN = "id,a,b,c\nx,2.5,NA,1.5\ny,4.5,5.5,NA\n"
GAPS = ["", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL", "?"]
NAMES = ["007", "NA", "1e3", "é", "a b", "x,y", 'q"r', "p;q", "=1+1", "Größe", "[b]", "#4", "it's"]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("dialects") / "any näme, [1].dat"

    def load(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return File(path=str(path), **options).load(None)

    return load


def contents(dataset):
    return dataset.digest(), list(dataset.row_labels), list(dataset.column_labels)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "::", "|", " ", "   ")),
        *(CLEAN.replace("\n", end) for end in ("\r", "\r\n", "\r\r\n", ",\n", "\n\n", "\n,,,\n")),
        *(CLEAN.replace(",", mark).replace(".", ",") for mark in ";\t "),
        *(title + CLEAN for title in ("Plate 3\n", "Plate 3,,,\n,,,\n", "# a; b\n", "T,25\n\n")),
        "Plate 3, run 2, of May\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN + "\x1a",
        CLEAN + "# the end\n",
        CLEAN.replace("id,", ""),
        CLEAN.replace("id,", "").replace("\n", ",\n"),
        CLEAN.replace("c\n", "c,,\n"),
        '"a" "b" "c"\n"x" 2.5 NA 1.5\n"y" 4.5 5.5 NA\n',
        'id,a,b,c\nx,"2,5",,"1,5"\ny,"4,5","5,5",\n',
        "id,a,b,c\nx,2.5,,1.5,\ny,4.5,5.5,,\n",
        "id,a,note,b,c\nx,2.5,ok,,1.5\ny,4.5,,5.5,\n",
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
)
def test_forms_of_one_table(read, content):
    assert contents(read(content)) == contents(read(CLEAN))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,a,b\nx,1,2\ny,lost,3\nz,2,4\n", {}, "line 3, column 2: 'lost'"),
        (
            "id,a,b,c\nx,lost,2,1\ny,lost,3,1\nz,0.2,4,1\n",
            {},
            "line 2, column 2: 'lost'.*data.ignore",
        ),
        ("Title\n\nid,a,b\nx,1,-inf\n", {}, "line 4, column 3: '-inf'"),
        ("a,b\n1,2\n3,1e200\n", {}, "line 3, column 2: '1e200' is too large"),
        ("a;b\n1,5;2,5\n3,5;4,5\n1;2.5\n", {}, "line 4, column 2: '2.5'"),
        ("id\ta\nx\t1,234\ny\t12\n", {}, "data.decimal=comma or data.decimal=point"),
        ("id,а\nПривет мир,1\n".encode("cp1251"), {}, "Set data.encoding"),
        ("id,a\nBiałystok,1\n".encode("cp1250"), {}, "Set data.encoding"),
        ("1,2\n3,4,5,6\n7,8,9,1\n", {}, "line 1: 2 fields.*data.skip_lines"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", {}, "line 3: 2 fields"),
        ("row,column,value\nx,a,1\nx,a,2\n", {}, "data.repeats"),
        (CLEAN, {"ignore": ["bb"]}, "no column named 'bb'.*data.ignore"),
        (CLEAN, {"encoding": "rot13"}, "data.encoding is"),
        (CLEAN, {"delimiter": "ab"}, "data.delimiter is"),
        (CLEAN, {"skip_lines": 9}, "empty below line 9"),
        (b"GIF89a\1\0\1\0", {}, "a GIF image"),
        (bytes(range(256)), {}, "binary file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "cut short"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "matrix"),
    [
        ("id\ta\nx\t1,234\n", {"decimal": "comma"}, [[1.234]]),
        ("id\ta\nx\t1,234\n", {"decimal": "point"}, [[1234]]),
        ("id;a;b\nx;1.234,5;1 000\n", {"decimal": "comma"}, [[1234.5, 1000]]),
        ("id,a\nПривет,1\n".encode("cp1251"), {"encoding": "cp1251"}, [[1]]),
        ("a:b\n1:2\n", {"delimiter": ":"}, [[1, 2]]),
        ("9,9\na,b\n1,2\n", {"skip_lines": 1}, [[1, 2]]),
        ("id,age,b,c\nx,30,2,3\n", {"ignore": ["age", 4]}, [[2]]),
        ("1.5,2.5,setosa\n3.5,0.5,setosa\n", {}, [[1.5, 2.5], [3.5, 0.5]]),
        ("row,column,value\nx,a,1\nx,b,5\nx,a,2\nx,a,\n", {"repeats": "mean"}, [[1.5, 5]]),
        ("row,column,value\nx,a,1\nx,b,5\nx,a,2\nx,a,\n", {"repeats": "last"}, [[2, 5]]),
    ],
)
def test_settings_decide(read, content, options, matrix):
    assert_array_equal(read(content, **options).observations.dense(), matrix)


def test_labels_that_look_like_numbers_or_gaps_are_names(read):
    assert list(read("id,a\n007,1\nNA,2\n1e3,3\n").row_labels) == ["007", "NA", "1e3"]


def test_what_may_not_be_meant_is_pointed_out(read):
    assert "no samples: 'All'" in read("id,a\nx,1\ny,2\nz,4\nAll,7\n").reading
    assert "data.decimal=comma" in read("a;b\n1,5;2\n2,5;3\n").account.doubts[0]
    assert "1 column with no value" in read("1.5,2,\n4,3.5,\n").reading


def test_an_empty_first_line_costs_no_row(read):
    assert list(read(",,\nx,1.5,2\ny,4,3.5\n").row_labels) == ["x", "y"]


def test_the_reading_is_put_in_words(read):
    dataset = read("Essai\nid;a;état\nx;1,5;ok\ny;2,5;ok\n".encode("cp1252"), layout="wide")
    assert dataset.reading == (
        "wide, with a header and row names from 'id'; cp1252 text; 1 title line skipped; "
        "decimal commas; 'état' set aside"
    )


@st.composite
def saved(draw, lines, headed=True):
    """Lines of labels, floats and None, in a random dialect."""
    mark = draw(st.sampled_from([",", ";", "\t", "::", " "]))
    decimal, end = draw(st.sampled_from(".,")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    gap = draw(st.sampled_from(GAPS[mark == " " :]))
    trailing = draw(st.booleans()) * mark
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))

    def text(cell):
        return repr(cell).replace(".", decimal) if isinstance(cell, float) else cell or gap

    def line(cells):
        out = io.StringIO()
        one = "\x1f" if mark == "::" else mark
        csv.writer(out, delimiter=one, quoting=quoting).writerow(map(text, cells))
        return out.getvalue()[:-2].replace(one, mark) + trailing

    texts = [line(cells) for cells in lines]
    padding = mark * (len(lines[0]) - 1) + trailing
    if draw(st.booleans()):
        texts.insert(draw(st.integers(1, len(texts))), draw(st.sampled_from(["", padding])))
    if headed:
        titles = [[], ["Results"], ["Results", ""], ["Results" + padding, padding], ["# note"]]
        texts = draw(st.sampled_from(titles)) + texts
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    data = (end.join(texts) + draw(st.sampled_from(["", end]))).encode(encoding)
    return gzip.compress(data, mtime=0) if draw(st.booleans()) else data


# With none that could be a code for a gap, such as -1 or 999.
QUARTERS = st.integers(-3000, 3000).filter(lambda n: n % 4 or 0 <= n < 300).map(lambda n: n / 4)
VALUES = QUARTERS | st.floats(-1e9, 1e9).filter(lambda x: round(x, 3) != x)


def names(prefix, least):
    """Enough plain names that these are plainly names, among odd ones."""
    odd = st.lists(st.sampled_from(NAMES), max_size=least - 1, unique=True)
    return odd.flatmap(lambda x: st.permutations([*x, *(f"{prefix}{k}" for k in range(least))]))


@settings(max_examples=200)
@given(st.data(), names("r", 3), names("c", 3), st.booleans(), st.booleans())
def test_a_wide_table_reads_back(read, data, rows, columns, short_header, noted):
    cell = st.none() | VALUES
    cells = [[data.draw(cell if i else VALUES) for _ in columns] for i in range(len(rows))]
    header = ["id"] * (not short_header) + columns + ["note"] * noted
    lines = [[row, *line, *["fine"] * noted] for row, line in zip(rows, cells, strict=True)]
    dataset = read(data.draw(saved([header, *lines])))
    assert_array_equal(dataset.observations.dense(), np.array(cells, float))
    assert (list(dataset.row_labels), list(dataset.column_labels)) == (rows, columns)


@settings(max_examples=100)
@given(st.data(), names("r", 3), names("c", 2), st.booleans(), st.booleans())
def test_a_long_table_reads_back_by_either_reader(read, data, rows, columns, headed, timed):
    cells = {(i, j): data.draw(VALUES) for i in rows for j in columns}
    cells[data.draw(st.sampled_from(list(cells)))] = None
    lines = [[*pair, value, *["964982703"] * timed] for pair, value in cells.items()]
    header = [["user", "item", "rating", *["time"] * timed]] * headed
    content = data.draw(saved(header + lines, headed))
    general = read(content)
    assert_array_equal(general.observations.dense().ravel(), np.array([*cells.values()], float))
    assert (list(general.row_labels), list(general.column_labels)) == (rows, columns)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_text, "LEAST_BYTES", 0)
        fast = read(content)
    assert (contents(fast), fast.reading) == (contents(general), general.reading)


RATINGS = "".join(f"{k // 40},{k % 40},{k % 9 / 2},{10**9 + k}\n" for k in range(1200))
HEADED = "userId,movieId,rating,timestamp\n" + RATINGS


@pytest.mark.parametrize(
    "text",
    [
        HEADED,
        RATINGS,
        *(RATINGS.replace(",", mark) for mark in ("::", "\t", " ")),
        "Title\r\n" + HEADED.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        "".join(f"{k or ''},{line}\n" for k, line in enumerate(HEADED.splitlines())),
        HEADED + '"a,b",007,NA,1\n',
        HEADED + "07,0x1,1,1\n",
    ],
    ids=range(9),
)
def test_large_lists_take_the_fast_reader(read, monkeypatch, text):
    general = read(text)
    monkeypatch.setattr(long_text, "LEAST_BYTES", 0)
    monkeypatch.setattr(reading, "as_table", None)
    assert contents(read(text)) == contents(general)


@pytest.mark.parametrize(
    "line",
    ["3,4,1,1", "x,1,oops,1", "x,1,inf,1", "x,1,1e200,1", "x,1,1", ",1,1,1", "1 ,99,1,1",
     '"x"y,1,1,1', "\n3,4,1,1", "x,1,nan(1),1", "x,1,0x10,1"],
)  # fmt: skip
def test_the_fast_reader_refuses_in_the_same_words(read, monkeypatch, line):
    with pytest.raises(InputError) as general:
        read(HEADED + line)
    monkeypatch.setattr(long_text, "LEAST_BYTES", 0)
    with pytest.raises(InputError) as fast:
        read(HEADED + line)
    assert str(fast.value) == str(general.value)


@pytest.mark.parametrize(
    ("name", "shape", "count", "words"),
    [
        ("mice/Data_Cortex_Nuclear.xls", (1080, 77), 81_764, "'Behavior' and 'class' set aside"),
        ("movielens-small/ratings.csv", (610, 9724), 100_836, "'timestamp' set aside"),
        ("movielens-100k/u.data", (943, 1682), 100_000, "column 4 set aside"),
        ("tobamovirus/virus3.dat", (38, 18), 684, "no header"),
    ],
)
def test_published_files_need_no_setting(real_data, name, shape, count, words):
    dataset = File(path=str(Path(os.environ["BMC_DATA_DIR"], name))).load(None)
    assert (dataset.observations.shape, len(dataset.observations)) == (shape, count)
    assert words in dataset.reading
