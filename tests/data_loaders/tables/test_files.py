"""Reading a user's CSV file, and splitting cells."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bmc.errors import InputError
from bmc_data_loaders.sources.files import File
from bmc_data_loaders.sources.synthetic import GaussianProduct

MATRIX = [[2.5, np.nan, 1.5], [4.5, 5.5, np.nan]]


@pytest.fixture
def read(tmp_path):
    def load(content, test=None, **settings):
        for key, text in ("path", content), ("test_path", test):
            if text is not None:
                settings[key] = str(tmp_path / f"{key}.csv")
                (tmp_path / f"{key}.csv").write_bytes(text.encode("utf-8", "surrogateescape"))
        return File(**settings).load(np.random.default_rng(0))

    return load


def dense(observations):
    matrix = np.full(observations.shape, np.nan)
    matrix[observations.cells] = observations.values
    return matrix


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        ("2.5,,1.5\n4.5,5.5,NA\n", "0 1", "0 1 2"),
        ("a,b,c\n2.5,,1.5\n4.5,5.5,nan", "0 1", "a b c"),
        ("x,2.5,,1.5\ny,4.5,5.5,\n", "x y", "0 1 2"),
        ("\ufeff,a,b,c\r\nx,2.5,?,1.5\r\n\r\ny,4.5,5.5,\r\n", "x y", "a b c"),
        ("id\ta\tb\tc\n007\t2.5\t\t1.5\n1e3\t4.5\t5.5\t\n", "007 1e3", "a b c"),
        ("id;a,g;b;c;\nx;2.5;;1.5;\n;;;;\ny;4.5;5.5;;\n", "x y", "a,g b c"),
        (",2001,2002,2003\nx,2.5,,1.5\ny,4.5,5.5,\n", "x y", "2001 2002 2003"),
        ("row,column,value\nNA,a,2.5\nNA,b,\nNA,c,1.5\ny,a,4.5\ny,b,5.5\n", "NA y", "a b c"),
        (",user,item,rating\n0,9,1,2.5\n1,4,3,5.5\n2,9,2,1.5\n3,4,1,4.5\n", "9 4", "1 3 2"),
        (",0,1,2\n7,2.5,,1.5\n3,4.5,5.5,\n", "7 3", "0 1 2"),
        ("mass_index,b,c\n2.5,,1.5\n4.5,5.5,\n", "0 1", "mass_index b c"),
        ("x,a,2.5\ny,b,5.5\nx,c,1.5\ny,a,4.5\n", "x y", "a b c"),
        ("userId,movieId,rating,t\n9,1,2.5,0\n4,3,5.5,0\n9,2,1.5,0\n4,1,4.5,0\n", "9 4", "1 3 2"),
    ],
)
def test_layouts(read, text, rows, columns):
    dataset = read(text)
    assert_array_equal(dense(dataset.observations), MATRIX)
    assert list(dataset.row_labels) == rows.split()
    assert list(dataset.column_labels) == columns.split()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n,\n", "holds no numbers"),
        ("a,b\n1,2\n3\n", "line 3: 1 field,"),
        ("a,b\n1.5,2\n3,oops\n1,2\n", "line 3, column 2: 'oops'"),
        ("a,b\n1.5,inf\n", "line 2, column 2: 'inf'"),
        ("a,b\n1,\udc81\n", "not UTF-8"),
        ('a,b\n1,"2\n', "quotes"),
        ("row,column,value\nx,a,1\nx,a,2\n", "line 3: row 'x' and column 'a' already"),
        ("row,column,value\nx,a,1\nx ,b,2\n", "'x' and 'x ' look alike"),
        ("1,1,2,3\n1,2,2,3\n2,1,5,3\n2,2,1,1\n1,1,1,1\n", "data.layout=wide"),
        ("1,2,3\n0.5,0.2,0.7\n0.1,0.9,0.3\n", "data.header=true"),
        ("0.1,0.3,1,3,10,30\n5,2,6,1,7,3\n4,8,1,9,2,2\n", "data.header=true"),
        ("age,height,weight\n30,170,60\n30,180,80\n41,170,75\n52,165,70\n", "data.layout=wide"),
        ("drug,dose,effect\na,0.1,2\na,0.3,3\nb,0.1,1\nb,0.3,5\n", "data.layout=wide"),
    ],
)
def test_faults_and_doubts_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_years_head_a_table_and_counting_up_is_only_pointed_out(read):
    assert read("land,2020,2019,2018,2017\nx,5,2,6,1\ny,4,8,1,9\n").observations.shape == (2, 4)
    rising = read("q,a\n1,.5\n2,.1\n3,.2\n4,.9\n5,.4\n")
    assert rising.observations.shape == (5, 2) and "data.row_names=true" in rising.account.doubts[0]


def test_utf_16(tmp_path):
    (path := tmp_path / "a.txt").write_text("a\tb\té\n2.5\t\t1.5\n4.5\t5.5\t\n", "utf-16")
    assert_array_equal(dense(File(path=str(path)).load(None).observations), MATRIX)


def test_a_test_file_is_matched_by_label_and_may_add_rows(read):
    dataset = read("x,a,1\ny,b,2\nx,b,3\n", "z,b,5\ny,a,4\n", layout="long")
    assert list(dataset.row_labels) == ["x", "y", "z"]
    assert_array_equal(dense(dataset.test), [[np.nan, np.nan], [4, np.nan], [np.nan, 5]])


def test_a_test_file_with_other_labels_is_refused(read):
    with pytest.raises(InputError, match="No label of"):
        read("1,1,1\n2,2,2\n", "1.0,2.0,2\n", layout="long")


def test_a_cell_cannot_be_both_fitted_and_held_out(read):
    with pytest.raises(InputError, match="Row 'y', column 'b' has a value in both"):
        read("x,a,1\ny,b,2\n", "y,b,2\n", layout="long")


@given(st.integers(1, 50), st.integers(1, 50), st.integers(0, 1000))
def test_splits_are_disjoint_and_nested(train, test, seed):
    def split(percent):
        source = GaussianProduct(
            rows=10, columns=10, train_fraction=percent / 100, test_fraction=test / 100
        )
        parts = source.split(source.load(np.random.default_rng(0)), np.random.default_rng(seed))
        return [set(zip(*part.cells, strict=True)) for part in parts]

    (fitted, held), (more, held_again) = split(train), split(50)
    assert (len(fitted), len(held)) == (train, test)
    assert held == held_again
    assert fitted <= more
    assert not more & held
