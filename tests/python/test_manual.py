"""The list of what is public, and its documentation."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import sojourn
import streaming
import streaming.kernel

MANUAL = Path(__file__).parents[2] / "docs" / "python.md"
PUBLIC = {name: getattr(package, name) for package in (sojourn, sojourn.kernel) for name in package.__all__}


def test_the_manual_lists_the_public_names_and_no_others():
    reference = MANUAL.read_text("utf-8").partition("## Reference")[2]
    listed = set(re.findall(r"^\| `([\w.]+)[(`]", reference, re.MULTILINE))
    assert {name for name in listed if "." not in name} == set(sojourn.__all__)
    for name in listed:
        owner, _, member = name.partition(".")
        assert hasattr(getattr(sojourn, owner), member or "__doc__")


def test_the_manuals_examples_run():
    assert doctest.testfile(str(MANUAL), module_relative=False, encoding="utf-8").failed == 0


def test_the_names_of_streaming_are_the_same_objects():
    for package in (streaming, streaming.kernel):
        assert all(PUBLIC[name] is getattr(package, name) for name in package.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_documents_its_parameters_and_has_an_example(name):
    text = inspect.cleandoc(PUBLIC[name].__doc__)
    assert re.search(r"^Examples\n-+\n>>> ", text, re.MULTILINE)
    if name not in ("SojournError", "Estimate"):  # which users do not make
        headings = " ".join(re.findall(r"^([\w*, ]+?)(?: : .*)?$", text.partition("Parameters\n")[2], re.MULTILINE))
        assert set(inspect.signature(PUBLIC[name]).parameters) <= set(re.findall(r"\w+", headings))
