import pytest


@pytest.mark.parametrize(
    ("line", "phrases"),
    [
        ("test data.csv --adjust bh", ["The mean changed in", "Read 120 rows", "Benjamini-Hochberg"]),
        (
            "test data.csv -c step -m HCCM -m HUCM",
            ["The mean of series &#39;step&#39; changed.", "step (HUCM)"],
        ),
        (
            "segment data.csv --transform log",
            ["for the logarithms", "not tested: not positive", "needs positive"],
        ),
        ("regress data.csv -y step -y flip -x calm", ["The regression changed in", "2005-11-01"]),
        ("monitor data.csv -c step -c calm --history 50 --direction up", ["The mean rose in 1 of 2 series."]),
    ],
)
def test_a_name_that_ends_in_html_gets_a_page(hetcp, table, tmp_path, line, phrases):
    assert hetcp(f"{line} --output report.html").code == 0
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert text.startswith("<!doctype html>")
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_a_share_of_logarithms_is_one_of_the_values(hetcp, table):
    plain, logs = (
        hetcp(f"test data.csv -c step {flag} -f json").records[0] for flag in ("", "--transform log")
    )
    assert logs["relative_size"] == pytest.approx(plain["relative_size"], rel=0.02)
