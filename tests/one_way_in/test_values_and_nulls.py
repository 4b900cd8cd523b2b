"""Numbers, nulls and limits mean the same in every format and in partition folders."""

import math
import re

import pyarrow as pa
import pytest

import fewpass
from tests.one_way_in.formats import WRITERS, table_of, written
from tests.support import commands
from tests.support.reading import read, read_all, read_skipping, save

every_format = pytest.mark.parametrize("format_name", WRITERS)


@every_format
def test_the_decimal_mark_applies_to_strings(folder, format_name):
    source = written(table_of("src,dst,fare", ("a", "x", "1.234")), format_name, folder)
    assert read_all(source, bipartite=True, weight="fare", decimal="comma") == [("a", "x", 1234)]


def test_the_decimal_mark_applies_to_partition_folders(folder):
    save(folder / "fare=1.234" / "part.csv", "src,dst\na,x\n")
    assert read_all(folder, bipartite=True, weight="fare", decimal="comma") == [("a", "x", 1234)]


@pytest.mark.parametrize("last_line", [',,"3,5"', 'Total,,"1,234"', "Total,,99999999999999999999"])
@pytest.mark.parametrize("first_weight", ["1.500", "1"])
def test_a_skipped_record_says_nothing_of_the_other_values(folder, match, first_weight, last_line):
    source = save(folder / "g.csv", f"src,dst,w\n1,3,{first_weight}\n2,3,2\n{last_line}\n")
    result = match(source, weight="w", keep="w", skip_bad_records=True)
    assert result.matching.to_pylist() == [{"src": 2, "dst": 3, "weight": 2, "w": 2}]


@every_format
def test_an_id_that_is_a_null_word_makes_a_bad_record(folder, format_name):
    source = written(table_of("src,dst", ("a", "X"), ("b", "y")), format_name, folder)
    assert read_skipping(source, bipartite=True, null="X") == ([("b", "y")], 1)


def test_a_partition_folder_that_is_a_null_word_makes_bad_records(folder, match):
    save(folder / "driver=NULL" / "part.csv", "rider,fare\nann,1\n")
    save(folder / "driver=dan" / "part.csv", "rider,fare\nbob,2\n")
    result = match(folder, src="rider", dst="driver", null="NULL", skip_bad_records=True)
    assert (result.pairs(), result.report["bad_records"]) == ([("bob", "dan")], 1)


@every_format
def test_numeric_ids_unite_the_spellings_of_a_number(folder, format_name):
    table = table_of("src,dst", ("a", "7"), ("b", "007"), ("c", "7.0"))
    edges = read(written(table, format_name, folder), bipartite=True, numeric_ids=True)
    assert edges == [("a", 7), ("b", 7), ("c", 7)]


def test_numeric_ids_apply_to_partition_folders(folder):
    save(folder / "driver=007" / "part.csv", "rider,fare\nann,1\n")
    save(folder / "driver=7" / "part.csv", "rider,fare\nbob,2\n")
    edges = read(folder, bipartite=True, src="rider", dst="driver", numeric_ids=True)
    assert sorted(edges) == [("ann", 7), ("bob", 7)]


@pytest.fixture(params=["columns", "partition folders"])
def one_zone_in_two_spellings(request, folder):
    """Two riders want the same driver."""
    for rider, zone in ("ann", "7"), ("bob", "7.0"):
        if request.param == "columns":
            save(folder / f"{rider}.csv", f"src,dst,zone\n{rider},dan,{zone}\n")
        else:
            save(folder / f"zone={zone}" / "part.csv", f"src,dst\n{rider},dan\n")
    return folder


def test_numeric_ids_unite_the_spellings_of_a_group(one_zone_in_two_spellings, match):
    result = match(one_zone_in_two_spellings, by="zone", numeric_ids=True)
    assert (result.matching_size, result.report["groups"]) == (1, 1)


def test_a_group_in_two_spellings_draws_a_warning(one_zone_in_two_spellings, match):
    result = match(one_zone_in_two_spellings, by="zone")
    assert result.report["groups"] == 2
    assert "numeric_ids=True" in " ".join(result.warnings)


def test_the_command_line_names_the_flag_that_unites_groups(folder, server):
    path = save(folder / "rides.csv", "src,dst,zone\nann,dan,7\nbob,dan,7.0\n")
    run = commands.fewpass("match", path, "--bipartite", "--by", "zone", "--redis", server.url)
    assert "--numeric-ids" in run.stderr


@pytest.mark.parametrize("format_name", ["avro", "parquet", "pandas"])
@pytest.mark.parametrize(
    ("at_limit", "beyond", "options"),
    [
        (0.7, 0.6999999, {"weight": "score", "min_weight": 0.7}),
        (0.1, 0.1000001, {"cost": "score", "max_cost": 0.1}),
    ],
    ids=["min_weight", "max_cost"],
)
def test_a_float32_at_the_limit_is_kept(folder, match, format_name, at_limit, beyond, options):
    """As a float32, 0.7 is a little less than 0.7, and 0.1 a little more than 0.1."""
    scores = pa.array([at_limit, beyond], pa.float32())
    table = pa.table({"src": ["a", "b"], "dst": ["x", "y"], "score": scores})
    source = written(table, format_name, folder)
    result = match(source, **options)
    assert (result.pairs(), result.report["left_out"]) == ([("a", "x")], 1)
    assert fewpass.verify(source, result).optimal


@pytest.mark.parametrize("format_name", ["csv", "avro", "parquet"])
@pytest.mark.parametrize(
    ("values", "options"),
    [
        (["5", "Inf"], {"cost": "fare", "max_cost": 100}),
        ([5.0, math.inf], {"cost": "fare", "max_cost": 100}),
        ([5, 2**63 - 1], {"cost": "fare", "max_cost": 100}),
        ([5.0, -math.inf], {"weight": "fare", "min_weight": 0}),
    ],
    ids=["the word Inf", "infinity", "the greatest integer", "minus infinity"],
)
def test_an_extreme_value_beyond_the_limit_is_left_out(folder, match, format_name, values, options):
    table = pa.table({"src": ["a", "b"], "dst": ["x", "y"], "fare": values})
    source = written(table, format_name, folder)
    result = match(source, **options)
    assert (result.pairs(), result.total) == ([("a", "x")], 5)
    assert (result.report["left_out"], result.report["bad_records"]) == (1, 0)
    assert fewpass.verify(source, result).optimal


@pytest.mark.parametrize("format_name", ["csv", "jsonl", "avro", "parquet"])
@pytest.mark.parametrize("value", ["85%", "$900.00"])
def test_the_error_shows_a_value_that_is_no_number(folder, match, format_name, value):
    source = written(table_of("src,dst,score", ("a", "x", value)), format_name, folder)
    with pytest.raises(fewpass.InputError, match=re.escape(value)):
        match(source, weight="score")


@pytest.mark.parametrize("format_name", ["csv", "avro"])
@pytest.mark.parametrize("value", ["85%", "$900.00"])
def test_skipping_every_record_draws_a_warning(folder, match, format_name, value):
    table = table_of("src,dst,score", ("a", "x", value), ("b", "y", value))
    result = match(written(table, format_name, folder), weight="score", skip_bad_records=True)
    assert (result.matching_size, result.report["bad_records"]) == (0, 2)
    assert any(re.search(r"(?i)\b(every|all)\b.*\bbad\b", each) for each in result.warnings)
