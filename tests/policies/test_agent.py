import json
import shutil
from pathlib import Path

import pytest

import tollgym
from helpers import make

STORED = Path(__file__).parents[1] / "data" / "version-1" / "finished"


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "agent"))


def edit(folder, **changes):
    path = folder / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_an_agent_of_version_1_opens_and_acts_as_it_did_when_stored():
    env = make("Braess")
    action, _ = tollgym.load_agent(STORED, env).predict(env.reset(seed=0)[0])
    assert action.tolist() == pytest.approx(
        [-0.7856449, -0.788577, -0.7853172, -0.8004165, -0.802105], abs=1e-6
    )


def test_an_agent_may_meet_other_dynamics_on_its_network():
    assert tollgym.load_agent(STORED, make("Braess", eta=0.02, shocks=True)).action_mode == "level"


@pytest.mark.parametrize(
    ("task", "keywords", "reason"),
    [
        ("FiveNode", {}, "made for the network 'braess'"),
        ("Braess", {"action_mode": "change"}, "action_mode='level'.*action_mode='change'"),
        ("Braess", {"max_toll": 9}, "max_toll=50.0"),
        ("Braess", {"beta": 1}, "beta=0.25"),
        ("Braess", {"tollable": [4, 3, 2, 1]}, "tollable="),
    ],
)
def test_an_agent_that_does_not_fit_is_refused_with_the_reason(task, keywords, reason):
    with pytest.raises(tollgym.InputError, match=f"does not fit.*{reason}"):
        tollgym.make_policy(STORED, make(task, **keywords))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (
            lambda f: (f / "agent.json").write_text('{"format": "tollgym-ag'),
            "agent.json is cut off",
        ),
        (lambda f: (f / "agent.json").write_text("[1]"), "not a tollgym agent file"),
        (lambda f: (f / "agent.json").unlink(), "holds no agent.json"),
        (
            lambda f: (f / "weights.npz").write_bytes((f / "weights.npz").read_bytes()[:99]),
            "weights.npz is cut off",
        ),
        (lambda f: (f / "weights.npz").unlink(), "weights.npz cannot be read"),
        (lambda f: edit(f, version=5), "format version 5.*Upgrade"),
        (lambda f: edit(f, activations=["gelu"]), "damaged"),
        (lambda f: edit(f, environment=None), "damaged"),
    ],
)
def test_a_damaged_foreign_or_newer_agent_gets_a_clear_error(damage, message, folder):
    damage(folder)
    with pytest.raises(tollgym.InputError, match=message):
        tollgym.load_agent(folder)
