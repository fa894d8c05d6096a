"""A program written against a release keeps working."""

import json
from pathlib import Path

import gymnasium as gym
import pytest

import surface
import tollgym
from helpers import cli, run_python

DATA = Path(__file__).parent / "data"
RELEASES = {
    path.stem.removeprefix("release-"): json.loads(path.read_text())
    for path in sorted(DATA.glob("release-*.json"))
}


def each(part):
    """Run a test for every entry of one part of every release."""
    cases = [
        pytest.param(release, name, id=f"{commit}-{name}")
        for commit, release in RELEASES.items()
        for name in release[part]
    ]
    return pytest.mark.parametrize(("release", "name"), cases)


def check_extends(old, new):
    """Parameters keep their places and their defaults, and new ones have a default."""

    def positional(parameters):
        return [p for p in parameters if p[1].startswith("POSITIONAL")]

    assert positional(new)[: len(positional(old))] == positional(old)
    assert [p for p in old if p not in new] == []
    assert [p for p in new if p not in old and p[2] == "required" and "VAR" not in p[1]] == []


@each("names")
def test_a_public_name_takes_what_it_took(release, name):
    old, new = release["names"][name], surface.describe(name)
    check_extends(old["parameters"], new["parameters"])
    for member, parameters in old["members"].items():
        check_extends(parameters or [], new["members"][member] or [])


@each("flags")
def test_a_command_keeps_its_flags_and_their_defaults(release, name):
    assert release["flags"][name].items() <= surface.flags()[name].items()


@each("specs")
def test_an_id_keeps_its_spec(release, name):
    old, new = release["specs"][name], json.loads(gym.spec(name).to_json())
    for field in ("entry_point", "vector_entry_point", "max_episode_steps", "kwargs"):
        assert new[field] == old[field]


@each("trajectories")
def test_a_task_keeps_its_trajectory_and_its_keywords(release, name):
    for old, new in zip(release["trajectories"][name], surface.trajectory(name), strict=True):
        assert new["info"] == old["info"]
        assert new["flows"] == pytest.approx(old["flows"], rel=1e-9, abs=1e-9)
        assert new["totals"][1:] == pytest.approx(old["totals"][1:], rel=1e-9)
        # A reward is a difference of costs that are solved to 1e-9, and observations are float32.
        assert new["totals"][0] == pytest.approx(old["totals"][0], rel=1e-7, abs=1e-7)
        assert new["observation"] == pytest.approx(old["observation"], rel=1e-6)
    keywords = tollgym.evaluate(name, "none", episodes=1, max_episode_steps=1).keywords
    assert keywords == release["keywords"][name]


def test_the_retuning_command_is_where_the_manual_put_it():
    assert run_python("-c", "from tollgym.policies.retune import main; print(main.__name__)")


def fields(value, path=()):
    """The places in a JSON value, each with its type."""
    yield path, type(value)
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from fields(value[key], (*path, key))


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("scheme", ["design", "--gantries", 2, "--beta", 1]),
        (
            "appraisal",
            ["appraise", "--cordon", "Bridge", "--charge", 1, "--value-of-time", 18, "--beta", 1],
        ),
        ("inspection", ["inspect"]),
    ],
)
def test_printed_json_keeps_the_fields_of_version_1(name, command):
    old = json.loads((DATA / "version-1" / f"{name}.json").read_text())
    new = json.loads(cli(*command, DATA.parents[1] / "examples" / "town", "--json").stdout)
    assert (new["format"], new["version"]) == (old["format"], old["version"])
    assert set(fields(old)) <= set(fields(new))
