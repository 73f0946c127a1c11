import csv

import pandas
import pytest

from connectors.report.table import open_table
from streaming.estimate import Quantile
from tests.report.support import declined, open_ended, rush_hour, uniform


def written(path, *batches):
    with open_table(path) as table:
        for estimates in batches:
            table.append(estimates)
        table.publish()
    assert list(path.parent.iterdir()) == [path]
    return path


@pytest.mark.parametrize(("name", "read"), [("out.csv", pandas.read_csv), ("out.parquet", pandas.read_parquet)])
def test_the_table_has_every_link_s_columns_and_leaves_the_unknown_empty(tmp_path, name, read):
    other = uniform("west", quantiles=(Quantile(0.95, 98.0, 97.0, 99.0),), end=1700000000.25)
    frame = read(written(tmp_path / name, [declined()], [uniform(), other]))
    assert frame["status"].tolist() == ["unidentified", "ok", "ok"]
    assert frame["p50"].fillna(-1).tolist() == [-1, 80, -1]
    assert frame["p95_high"].fillna(-1).tolist() == [-1, -1, 99]
    assert frame["end"].tolist() == [3600, 3600, 1700000000.25]
    assert frame["arrivals"].dtype == "int64"


def test_a_name_is_no_formula_in_csv_and_is_unchanged_in_parquet(tmp_path_factory):
    names = ["=1+1", "+1", "-1", "@A1", "\t=1", " =1", 'a,"b"\n=c', "Süd"]
    estimates = [uniform(name) for name in names]
    with written(tmp_path_factory.mktemp("csv") / "out.csv", estimates).open(encoding="utf-8", newline="") as file:
        assert [row["link"] for row in csv.DictReader(file)] == [*(f"'{name}" for name in names[:6]), *names[6:]]
    parquet = written(tmp_path_factory.mktemp("parquet") / "out.parquet", estimates)
    assert pandas.read_parquet(parquet)["link"].tolist() == names


@pytest.mark.parametrize(("name", "read"), [("out.csv", pandas.read_csv), ("out.parquet", pandas.read_parquet)])
def test_the_table_has_the_jam_and_names_its_open_ends(tmp_path, name, read):
    morning = rush_hour()
    frame = read(written(tmp_path / name, [morning[0], morning[24], open_ended()]))
    assert frame[["recent", "recent_low", "inside_high"]].iloc[1].tolist() == [500, 450, 275]
    assert [None if pandas.isna(flag) else repr(flag) for flag in frame["congested"]] == ["False", "True", None]
    assert frame[["at_least", "at_most"]].fillna("").to_numpy().tolist() == [
        ["", ""],
        ["", ""],
        ["mean p90", "speed_mean"],
    ]
