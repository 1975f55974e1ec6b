"""Files that are read against a fit's labels: cells, new rows, partitions and classes."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bmc.errors import InputError
from bmc_data_loaders.sources.files import File
from bmc_data_loaders.tables.requests import read_cells, read_rows

NAN = np.nan


def file(text, name="side.csv"):
    Path(name).write_bytes(text.encode() if isinstance(text, str) else text)
    return Path(name)


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        ("r1,a", "r1,a"),
        ("row,column\nr1,a\nr1,a\n007,NA\n", "r1,a r1,a 007,NA"),
        ("sample;protein;note\nnew;a;1,5\n;;\n", "new,a"),
        ("Wanted,\nwell,assay\nr1,a\n", "r1,a"),
        ("r9,z\nr1,a\n", "r9,z r1,a"),
        ("new,z,3\nr1,a,4\n", "new,z r1,a"),
        ("new,z\n", "new,z"),
        ("5::6::1::9\n", "5,6"),
        (",row,column\n0,r1,a\n1,007,b\n", "r1,a 007,b"),
    ],
)
def test_cells(text, cells):
    found = read_cells(file(text), np.array(["r1", "007"]), np.array(["a", "b"]))
    assert [f"{i},{j}" for i, j in zip(*found[:2], strict=True)] == cells.split()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("row,column\n", "only a header"),
        ("r1,a\nr1,\n", "line 2: a label"),
        ("r1\n", "one column"),
        ("a,r1\n", "Swap"),
        ("r1, a\n", "looks like"),
    ],
)
def test_faulty_cells(text, message):
    with pytest.raises(InputError, match=message):
        read_cells(file(text), np.array(["r1"]), np.array(["a"]))


@pytest.mark.parametrize(
    ("text", "known", "hints", "rows", "columns", "matrix"),
    [
        ("id,c,a\n007,1,\n", "a b c", {}, "007", "c a", [[1, NAN]]),
        ("b,a\n1,2\n", "a b c", {}, "0", "b a", [[1, 2]]),
        ("b\n1\n", "a b c", {}, "0", "b", [[1]]),
        ("id,a,b\nx,,\n", "a b c", {}, "x", "a b", [[NAN, NAN]]),
        ("a,b\n,\n", "a b c", {}, "0", "a b", [[NAN, NAN]]),
        ("id,a,z9\nx,1,2\n", "a b", {}, "x", "a z9", [[1, 2]]),
        ("Title,,\nwell,a,note\n12,1,ok\n", "a b", {}, "12", "a", [[1]]),
        ("a;b\n1,5;2\n", "a b", {}, "0", "a b", [[1.5, 2]]),
        ("id,kind,a\nx,1,2\n", "a b", {"label": "kind"}, "x", "a", [[2]]),
        ("id;a\nx;1,234\n", "a", {"decimal": "comma"}, "x", "a", [[1.234]]),
        ("id,a\nx,1.5\n", "a", {"decimal": "comma", "skip_lines": 3}, "x", "a", [[1.5]]),
        ("id,a\nЖук,1\n".encode("cp1251"), "a", {"encoding": "cp1251"}, "Жук", "a", [[1]]),
        ("id,a\nЖук,1\n", "a", {"encoding": "cp1251"}, "Жук", "a", [[1]]),
        ("land,2002,2001\nx,5,6\n", "2001 2002", {}, "x", "2002 2001", [[5, 6]]),
        ("x,a,1\n", "a b", {}, "x", "a", [[1]]),
        ("who,what,score\nx,b,1\nx,a,2\n", "a b", {}, "x", "b a", [[1, 2]]),
        ("700,1,4\n", "1 4 700", {}, "700", "1", [[4]]),
        ("700,1,4,99\n700,4,3,99\n", "1 4 700", {}, "700", "1 4", [[4, 3]]),
        ("0,1,2\n", "0 1 2", {}, "0", "0 1 2", [[0, 1, 2]]),
        (",,\n", "0 1 2", {}, "0", "0 1 2", [[NAN] * 3]),
        ("x,1,,3,\n", "0 1 2", {}, "x", "0 1 2", [[1, NAN, 3]]),
        ("1,5;2;3\n", "0 1 2", {}, "0", "0 1 2", [[1.5, 2, 3]]),
        (",2,0\nx,5,6\n", "0 1 2", {}, "x", "2 0", [[5, 6]]),
    ],
)
def test_new_rows(text, known, hints, rows, columns, matrix):
    dataset = read_rows(file(text), np.array(known.split()), {"layout": "auto"} | hints)
    assert (list(dataset.row_labels), list(dataset.column_labels)) == (
        rows.split(),
        columns.split(),
    )
    assert_array_equal(dataset.observations.dense(), matrix)


@pytest.mark.parametrize(
    ("text", "known", "message"),
    [
        ("id,a,b\nx,oops,1\n", "a b", "line 2, column 2: 'oops'"),
        ("1,oops,3\n", "0 1 2", "line 1, column 2: 'oops'"),
        ("id,a,b \nx,1,2\n", "a b", "looks like"),
        ("1,2\n", "a b", "names none of the fitted columns"),
        ("1,2\n", "0 1 2", "2 columns of numbers and the fit had 3"),
        ("id,a,b\n", "a b", "only a header"),
    ],
)
def test_faulty_rows(text, known, message):
    with pytest.raises(InputError, match=message):
        read_rows(file(text), np.array(known.split()), {})


def beside(**files):
    file("id,a,b\nx,1,2\ny,3,4\nz,5,7\n", "data.csv")
    paths = {key: str(file(text)) for key, text in files.items()}
    return File(path="data.csv", **paths).load(None).observations


@pytest.mark.parametrize(
    "text",
    ["p,q\np,p\nq,r\n", "id,b,a\nz,r,q\nx,q,p\ny,p,p\n", "b;a;\nq;p;\n;;\np;p;\nr;q;\n"],
)
def test_a_partition_is_matched_by_label(text):
    codes, names = beside(partition=text).segments()
    assert np.array(names)[codes].tolist() == [["p", "q"], ["p", "p"], ["q", "r"]]


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("partition", "id,a,b\nx,p,p\ny,p,p\nw,q,q\n", "no row named 'z'"),
        ("partition", "a,c\np,p\np,p\nq,q\n", "no column named 'b'"),
        ("partition", "a,b\np,p\nq,q\n", "is 2 × 2, but the data are 3 × 2"),
        ("partition", "p 1,p\xa01\nq,q\nq,q\n", "look alike"),
        ("label_path", "x,é\ny,e\u0301\nz,é\n", "look alike"),
        ("label_path", "x,p\n,q\n", "line 2: the label has no row"),
    ],
)
def test_faulty_partitions_and_labels(key, text, message):
    with pytest.raises(InputError, match=message):
        beside(**{key: text})


@pytest.mark.parametrize(
    "text", ["id,kind\n,\nz,p\n,\nx,q\n,\n", "Title,,\nid,kind,\n z,p,\nx,q,\n"]
)
def test_a_label_file_may_be_padded(text):
    assert list(beside(label_path=text).classes.codes) == [1, -1, 0]
