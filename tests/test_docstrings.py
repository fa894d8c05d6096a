"""`help()` documents every public name, and its examples run."""

import dataclasses
import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import tollgym

NAMES = [name for name in dir(tollgym) if not name.startswith("_")]
METHODS = [
    "Affine.marginal_toll",
    "Comparison.difference",
    "Comparison.save_trajectories",
    "Comparison.to_dict",
    "Comparison.to_frame",
    "Comparison.to_latex",
    "Comparison.to_markdown",
    "Controller.tolls",
    "MarginalPricing.predict",
    "Network.from_networkx",
    "TollEnv.configure",
    "TollEnv.read_observation",
    "TollEnv.tolls_to_action",
]


def section(thing, title):
    """The indented lines under a title of the thing's own docstring."""
    match = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", inspect.cleandoc(thing.__doc__), re.M)
    return match[1] if match else ""


def entries(thing, title):
    """The names that a section describes. One entry may describe several: `a, b: text`."""
    heads = re.findall(r"^ {4}(?! )([\w*, ]+):", section(thing, title), re.M)
    return {name.strip("* ") for head in heads for name in head.split(",")}


def undocumented(thing):
    """The parameters and sections that a docstring lacks."""
    is_class = inspect.isclass(thing)
    function = thing.__init__ if is_class else thing
    parameters = inspect.signature(function).parameters.values()
    named = {p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    missing = {name for name in named - {"self"} if name[0] != "_"} - entries(thing, "Args")
    if dataclasses.is_dataclass(thing):  # a result's fields are read, and not passed
        missing -= entries(thing, "Attributes")
    outcome = "Attributes" if is_class else "Returns"
    return missing if section(thing, outcome) else missing | {outcome}


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_documents_its_arguments_and_what_it_gives(name):
    assert not undocumented(getattr(tollgym, name))


@pytest.mark.parametrize("name", METHODS)
def test_a_method_that_users_call_documents_its_arguments_and_any_result(name):
    owner, attribute = name.split(".")
    method = getattr(getattr(tollgym, owner), attribute)
    has_result = inspect.signature(method).return_annotation is not None
    assert undocumented(method) <= (set() if has_result else {"Returns"})


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = getattr(tollgym, name)
    assert ">>>" in section(thing, "Example")
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {"tollgym": tollgym}, name, "", 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    plt.close("all")
    assert not outcome.failed, "".join(report)


def test_a_missing_argument_and_a_missing_result_are_noticed():
    def function(flows, tolls, *, beta):
        """Mention beta, but not as an argument.

        Args:
            flows, tolls: two in one entry, whose text goes on to say
                beta: which is no entry.
        """

    assert undocumented(function) == {"beta", "Returns"}
