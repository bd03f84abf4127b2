from pathlib import Path

import pytest

from lakes import assert_rows, refusal


@pytest.fixture(params=["local", "s3"])
def place(request, flowseal):
    """Writes files, and gives what stands before their paths."""

    def write(files):
        if request.param == "s3":
            bucket = request.getfixturevalue("bucket")
            for name, text in files.items():
                bucket.put(name, text)
            return bucket.url + "/"
        for name, text in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text)
        return ""

    return write


def numbered(*names):
    return {name: f"id\n{number}\n" for number, name in enumerate(names)}


def test_a_pattern_takes_each_match_once(flowseal, place):
    root = place(numbered("p/a1.csv", "p/a2.csv", "p/b1.txt", "p/x/a3.csv", "p/x/y/a4.csv") | {"p/_SUCCESS": "done"})
    for pattern, ids in {
        "p/*.csv": [0, 1],
        "p/?1.*": [0, 2],
        "p/a[2-9].csv": [1],
        "*/*/*.csv": [3],
        "p/**/*.csv": [0, 1, 3, 4],
        "p/**/**/a*": [0, 1, 3, 4],
        "p/*": [0, 1, 2, 3, 4],
        "p/**": [0, 1, 2, 3, 4],
        "p": [0, 1, 2, 3, 4],
    }.items():
        assert_rows(flowseal, root + pattern, {"id": ids})
    assert "matches no file" in refusal(flowseal, root + "p/*.json")


def test_a_real_name_is_no_pattern(flowseal, place):
    root = place(numbered("a[1].csv", "a1.csv", "d[1]/x.csv", "d1/x.csv"))
    assert_rows(flowseal, root + "a[1].csv", {"id": [0]})
    assert_rows(flowseal, root + "d[1]/*.csv", {"id": [2]})


def test_folders_give_columns(flowseal, place):
    root = place(numbered("t/city=a%20b/1.csv", "t/city=__HIVE_DEFAULT_PARTITION__/1.csv"))
    for source in ["t", "t/", "t/city=*/*.csv", "t/**/1.csv"]:
        assert_rows(flowseal, root + source, {"id": [0, 1], "city": ["a b", None]})


def test_hidden_files_and_logs_are_not_passed_over(flowseal, place):
    root = place(numbered("p/1.csv", "p/_2.csv", "lake/day=1/1.csv", "lake/_delta_log/0.json"))
    for source in ["p", "p/*.csv"]:
        assert "may hold rows" in refusal(flowseal, root + source)
    assert_rows(flowseal, root + "p/_*.csv", {"id": [1]})
    for source in ["lake/*/*.csv", "lake/day=1/*.csv", "lake/day=1", "l*"]:
        assert "Delta Lake table" in refusal(flowseal, root + source)


def test_a_result_may_be_a_pattern(flowseal, place):
    root = place({"r/1.csv": "k,n\na,2\n", "r/2.csv": "k,n\nb,1\n"})
    flowseal("seal", "-", "-q", "SELECT k, COUNT(*) AS n FROM t GROUP BY k", "-o", "seal", input="k\na\nb\na\n")
    flowseal("verify", "seal", root + "r/*.csv")
    flowseal("verify", "seal", root + "r/1*.csv", status=1)


def test_an_output_does_not_replace_a_match(flowseal):
    Path("a.csv").write_text("id\n1\n")
    flowseal("export", "*.csv", "-o", "a.csv", status=2)
    flowseal("seal", "*.csv", "-q", "SELECT SUM(id) FROM t", "-o", "a.csv", status=2)
    assert Path("a.csv").read_text() == "id\n1\n"
    flowseal("seal", "*.csv", "-q", "SELECT SUM(id) FROM t", "-o", "a.seal")
