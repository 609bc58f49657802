"""Every public function and class documents its arguments, and has an example that runs."""

import doctest
import inspect
import re

import pytest
from matplotlib import pyplot

import pdifmp

PUBLIC = [name for name in pdifmp.__all__ if callable(getattr(pdifmp, name))]


def section(thing, title):
    found = re.search(
        rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", inspect.getdoc(thing), re.M | re.S
    )
    return found[1] if found else ""


def listed(text):
    """The names that head the entries of a section, as in `y0, v0 : array_like`."""
    heads = [line.partition(" : ")[0] for line in text.splitlines() if line[:1].strip()]
    return {name.strip(" *") for head in heads for name in head.split(",")}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing, runner, report = getattr(pdifmp, name), doctest.DocTestRunner(), []
    assert ">>> " in section(thing, "Examples")
    for example in doctest.DocTestFinder().find(thing, name, globs={}):
        runner.run(example, out=report.append)
    pyplot.close("all")
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("name", [x for x in PUBLIC if inspect.isfunction(getattr(pdifmp, x))])
def test_a_function_documents_its_arguments_its_result_and_its_errors(name):
    function = getattr(pdifmp, name)
    assert listed(section(function, "Parameters")) >= set(inspect.signature(function).parameters)
    assert section(function, "Returns")
    assert section(function, "Raises")


@pytest.mark.parametrize("name", ["Model", "Jump", "Boundary", "Timer", "Limits"])
def test_a_class_that_users_construct_documents_its_arguments(name):
    thing = getattr(pdifmp, name)
    assert listed(section(thing, "Parameters")) >= set(inspect.signature(thing).parameters)
