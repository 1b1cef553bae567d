"""A program written against any release keeps working.

The pins are each release's own answers to `survey`. Never regenerate or trim them. They allow additions only:
new names, attributes, flags and fields, and new arguments that have a default and move no other.
"""

import functools
import json
from pathlib import Path

import numpy as np
import pytest

from tests.release import survey

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))}
# Most questions are put for every release, and answered once.
signatures, flags, outcome, columns, numbers = map(
    functools.cache, (survey.signatures, survey.flags, survey.outcome, survey.columns, survey.numbers)
)
# The one default that has changed, as docs/upgrading.md says: these take each stage's own precision.
MIXED = {f"hetcp_jax.{question}_test" for question in ("mean", "variance", "rank", "regression", "nonlinear")}


def pinned(section):
    """A case (key, old) for each pin of a section, with those of one key side by side."""
    pins = sorted((key, release) for release in RELEASES for key in RELEASES[release][section])
    cases = [pytest.param(key, RELEASES[r][section][key], id=f"{key}-{r}") for key, r in pins]
    return pytest.mark.parametrize(("key", "old"), cases)


@pinned("names")
def test_every_name_stays(key, old):
    assert set(old) <= set(survey.names()[key])
    assert all(survey.find(f"{key}.{name}") is not None for name in old)


@pinned("signatures")
def test_a_call_keeps_its_meaning(key, old):
    new = signatures()[key]
    if key in MIXED:
        old = [[*row[:2], "None"] if row == ["dtype", "KEYWORD_ONLY", "'float64'"] else row for row in old]
    positional = [row for row in old if row[1].startswith("POSITIONAL")]
    assert new[: len(positional)] == positional
    assert [row for row in old if row not in new] == []
    assert [row for row in new if row not in old and row[2] is None] == []


@pinned("attributes")
def test_a_result_keeps_its_attributes(key, old):
    assert set(old) <= set(survey.attributes(key))


@pinned("statuses")
def test_statuses_keep_their_codes(key, old):
    assert survey.statuses()[key] == old


@pinned("flags")
def test_flags_stay_with_their_defaults(key, old):
    new = flags()[key]
    for spelling, flag in old.items():
        if spelling == "--dtype" and key in ("test", "regress"):
            flag = flag | {"default": "None"}
        assert new[spelling] == flag | {"repeatable": flag["repeatable"] or new[spelling]["repeatable"]}
    assert [spelling for spelling in new.keys() - old.keys() if new[spelling]["default"] is None] == []


@pinned("commands")
def test_a_command_keeps_its_exit_code_and_fields(key, old):
    new = outcome(key)
    assert new["code"] == old["code"]
    assert old["fields"].items() <= new["fields"].items()


@pinned("columns")
def test_tables_keep_their_columns(key, old):
    assert set(old) <= set(columns()[key])


@pinned("numbers")
def test_pvalues_stay_where_the_long_run_variance_is_not_automatic(key, old):
    np.testing.assert_allclose(numbers(key), old, rtol=1e-8, atol=1e-10)
