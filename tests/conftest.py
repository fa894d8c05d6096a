import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,  # the first example compiles
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """No test reads or fills the cache of whoever runs it."""
    os.environ["TOLLGYM_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def empty_cache(tmp_path_factory, monkeypatch):
    """A function after which no day is stored, as on another machine."""
    return lambda: monkeypatch.setenv("TOLLGYM_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(scope="session")
def reference():
    """Figures to ten decimals, from an implementation of the model that shares no code with this.

    The trajectory is marginal pricing with γ = 0.02, from uniform shares, with η = 0.05.
    """
    return json.loads((Path(__file__).parent / "data" / "reference_values.json").read_text())


@pytest.fixture(scope="session")
def public_data():
    """A folder with tntp/ and gmns/, which docs/architecture.md describes."""
    if not os.environ.get("TOLLGYM_TEST_DATA"):
        pytest.skip("TOLLGYM_TEST_DATA does not name the folder of public networks")
    return Path(os.environ["TOLLGYM_TEST_DATA"])


def pytest_make_parametrize_id(val, argname):
    """Bytes may hold the time, as gzip's do, and parallel workers must name each test alike."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture
def short_searches(monkeypatch):
    """Tune controllers on a small budget, where a test is not about how good they get."""
    from tollgym.policies import cycle, parameter_search, planner

    for module in (parameter_search, cycle, planner):
        monkeypatch.setattr(module, "_ARC_DAYS", 1e6)


@pytest.fixture
def counted():
    """The simulator `Counted`, with nothing counted yet."""
    from simulators import Counted

    Counted.forget()
    return Counted
