"""Exit 2 says why, in the format that was asked for."""

import json
from pathlib import Path

import pytest

TOTALS = "SELECT k, COUNT(*) AS n FROM t GROUP BY k"


@pytest.fixture(autouse=True)
def seal(flowseal):
    Path("t.csv").write_text("k\na\n")
    flowseal("seal", "t.csv", "-o", "seal", "-q", TOTALS)


@pytest.mark.parametrize(
    ("line", "kind", "words"),
    [
        ("verify seal absent.csv --format json", "io", "absent.csv"),
        ("verify seal t.csv --format=json --key t.csv", "key", "not a flowseal key"),
        ("diff t.csv absent.csv --format json", "io", "absent.csv"),
        ("inspect t.csv --format json", "damaged", "t.csv"),
        ("ask absent.sketch top --format json", "io", "absent.sketch"),
        ("verify seal t.csv --format json --no-such-flag", "usage", "--no-such-flag"),
        ("verify --format json", "usage", "<SEAL>"),
    ],
)
def test_exit_2_prints_one_json_object(flowseal, line, kind, words):
    done = flowseal(*line.split(), status=2)
    report = json.loads(done.stdout)
    assert (report["verdict"], report["ok"], report["kind"]) == ("error", False, kind)
    assert words in report["error"] and words in done.stderr


def test_no_error_is_printed_among_rows_or_tables(flowseal):
    assert flowseal("export", "absent.csv", "--format", "json", status=2).stdout == ""
    assert flowseal("verify", "seal", "absent.csv", status=2).stdout == ""
    assert 'verdict":' not in flowseal("verify", "--format", "json", "--help").stdout


@pytest.mark.parametrize(
    ("scheme", "remedy"),
    [
        ("gs", "gcloud storage cat"),
        ("mysql+pymysql", "write mysql://"),
        ("https", "curl"),
        ("jdbc:postgresql", "write postgres://"),
        ("postgresql+psycopg2", "write postgres://"),
        ("gopher", "kafka://"),
    ],
)
def test_an_unknown_scheme_is_named_with_a_remedy(flowseal, scheme, remedy):
    url = f"{scheme}://ann:s3cret@127.0.0.1/t"
    for command in [
        ["verify", "seal", url],
        ["seal", url, "-q", TOTALS, "-o", "new"],
        ["seal", "t.csv", "--table", f"o={url}", "-q", "SELECT COUNT(*) FROM t JOIN o USING (k)", "-o", "new"],
        ["diff", "t.csv", url],
        ["export", url],
    ]:
        said = flowseal(*command, status=2).stderr
        assert f"{scheme}:// is not supported" in said and remedy in said and "s3cret" not in said


def test_a_url_is_no_place_for_a_seal_or_an_output(flowseal):
    url = "s3://ann:s3cret@127.0.0.1/seal"
    for command in [
        ["verify", url, "t.csv"],
        ["seal", "t.csv", "-q", TOTALS, "-o", url],
        ["export", "t.csv", "-o", url + ".csv"],
        ["verify", "seal", "t.csv", "--key", url],
        ["seal", "t.csv", "-q", TOTALS, "-o", "other", "--key", url],
    ]:
        said = flowseal(*command, status=2).stderr
        assert "s3://" in said and "local file" in said and "s3cret" not in said


def test_a_file_may_have_a_name_like_a_url(flowseal):
    Path("s3:").mkdir()
    Path("s3:/t.csv").write_text("k,n\na,1\n")
    flowseal("verify", "seal", "s3://t.csv")
