"""A program written against release 0.1.0 keeps working.

The pins are that release's own answers to `survey`. Never regenerate or trim them. They allow additions only:
new names, attributes, flags and fields, and new arguments that have a default and move no other.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.release import survey

PINS = json.loads((Path(__file__).parent / "0.1.0.json").read_text())


def test_every_name_stays():
    for module, names in PINS["names"].items():
        assert set(names) <= set(survey.names()[module])
        assert all(survey.find(f"{module}.{name}") is not None for name in names)


@pytest.mark.parametrize("path", PINS["signatures"])
def test_a_call_keeps_its_meaning(path):
    old, new = PINS["signatures"][path], survey.signatures()[path]
    positional = [row for row in old if row[1].startswith("POSITIONAL")]
    assert new[: len(positional)] == positional
    assert [row for row in old if row not in new] == []
    assert [row for row in new if row not in old and row[2] is None] == []


@pytest.mark.parametrize("path", PINS["attributes"])
def test_a_result_keeps_its_attributes(path):
    assert set(PINS["attributes"][path]) <= set(survey.attributes(path))


def test_statuses_keep_their_codes():
    assert PINS["statuses"].items() <= survey.statuses().items()


@pytest.mark.parametrize("command", PINS["flags"])
def test_flags_stay_with_their_defaults(command):
    old, new = PINS["flags"][command], survey.flags()[command]
    for spelling, flag in old.items():
        assert new[spelling] == flag | {"repeatable": flag["repeatable"] or new[spelling]["repeatable"]}
    assert [spelling for spelling in new.keys() - old.keys() if new[spelling]["default"] is None] == []


@pytest.mark.parametrize("command", PINS["commands"])
def test_a_command_keeps_its_exit_code_and_fields(command):
    old, new = PINS["commands"][command], survey.outcome(command)
    assert new["code"] == old["code"]
    assert old["fields"].items() <= new["fields"].items()


def test_tables_keep_their_columns():
    for table, columns in survey.columns().items():
        assert set(PINS["columns"][table]) <= set(columns)


@pytest.mark.parametrize("test", PINS["numbers"])
def test_pvalues_stay_where_the_long_run_variance_is_not_automatic(test):
    np.testing.assert_allclose(survey.numbers(test), PINS["numbers"][test], rtol=1e-8, atol=1e-10)
