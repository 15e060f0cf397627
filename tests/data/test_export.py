import csv

import pandas as pd
import pytest

from bayesmort.data import write_csv


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t1", "\r1", " =1"])
def test_labels_and_headers_never_become_formulas(tmp_path, label):
    frame = pd.DataFrame({label: [label], "kind": pd.Categorical([label])}, pd.Index([label], name=label))
    write_csv(frame, tmp_path / "out.csv")
    safe = f"'{label}"
    assert rows_of(tmp_path / "out.csv") == [[safe, safe, "kind"], [safe] * 3]
    assert frame.iloc[0, 0] == label


def test_numbers_stay_exact_numbers(tmp_path):
    frame = pd.DataFrame({"drift": [-1 / 3, None], "mixed": [-2, "León\n=1"]}, index=[7, 3])
    write_csv(frame, tmp_path / "out.csv")
    assert rows_of(tmp_path / "out.csv") == [["drift", "mixed"], [repr(-1 / 3), "-2"], ["", "León\n=1"]]


def test_a_failed_write_leaves_the_old_file_whole(tmp_path):
    write_csv(pd.DataFrame({"a": [1]}), tmp_path / "out.csv")
    with pytest.raises(UnicodeEncodeError):
        write_csv(pd.DataFrame({"a": ["fine", "\ud800"]}, dtype=object), tmp_path / "out.csv")
    assert rows_of(tmp_path / "out.csv") == [["a"], ["1"]]
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]
