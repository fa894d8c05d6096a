"""A program written against a release keeps working."""

import json
from pathlib import Path

import gymnasium as gym
import pytest

import surface
import tollgym
from helpers import cli, run_python

DATA = Path(__file__).parent / "data"
RELEASE = json.loads((DATA / "release-0.1.json").read_text())


def check_extends(old, new):
    """Parameters keep their places and their defaults, and new ones have a default."""

    def positional(parameters):
        return [p for p in parameters if p[1].startswith("POSITIONAL")]

    assert positional(new)[: len(positional(old))] == positional(old)
    assert [p for p in old if p not in new] == []
    assert [p for p in new if p not in old and p[2] == "required" and "VAR" not in p[1]] == []


@pytest.mark.parametrize("name", RELEASE["names"])
def test_a_public_name_takes_what_it_took(name):
    old, new = RELEASE["names"][name], surface.describe(name)
    check_extends(old["parameters"], new["parameters"])
    for member, parameters in old["members"].items():
        check_extends(parameters or [], new["members"][member] or [])


@pytest.mark.parametrize("command", RELEASE["flags"])
def test_a_command_keeps_its_flags_and_their_defaults(command):
    assert RELEASE["flags"][command].items() <= surface.flags()[command].items()


@pytest.mark.parametrize("task", RELEASE["specs"])
def test_an_id_keeps_its_spec(task):
    old, new = RELEASE["specs"][task], json.loads(gym.spec(task).to_json())
    for field in ("entry_point", "vector_entry_point", "max_episode_steps", "kwargs"):
        assert new[field] == old[field]


@pytest.mark.parametrize("task", RELEASE["trajectories"])
def test_a_task_keeps_its_trajectory_and_its_keywords(task):
    for old, new in zip(RELEASE["trajectories"][task], surface.trajectory(task), strict=True):
        assert new["info"] == old["info"]
        assert new["flows"] == pytest.approx(old["flows"], rel=1e-9, abs=1e-9)
        assert new["totals"][1:] == pytest.approx(old["totals"][1:], rel=1e-9)
        # A reward is a difference of costs that are solved to 1e-9, and observations are float32.
        assert new["totals"][0] == pytest.approx(old["totals"][0], rel=1e-7, abs=1e-7)
        assert new["observation"] == pytest.approx(old["observation"], rel=1e-6)
    keywords = tollgym.evaluate(task, "none", episodes=1, max_episode_steps=1).keywords
    assert keywords == RELEASE["keywords"][task]


def test_the_retuning_command_is_where_the_manual_put_it():
    assert run_python("-c", "from tollgym.policies.retune import main; print(main.__name__)")


def fields(value, path=()):
    """The places in a JSON value, each with its type."""
    yield path, type(value)
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from fields(value[key], (*path, key))


@pytest.mark.parametrize(
    ("name", "command"), [("scheme", ["design", "--gantries", 2]), ("inspection", ["inspect"])]
)
def test_printed_json_keeps_the_fields_of_version_1(name, command):
    old = json.loads((DATA / "version-1" / f"{name}.json").read_text())
    new = json.loads(cli(*command, DATA.parents[1] / "examples" / "town", "--json").stdout)
    assert (new["format"], new["version"]) == (old["format"], old["version"])
    assert set(fields(old)) <= set(fields(new))
