import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (it has a BLAS of its own)
from threadpoolctl import threadpool_info, threadpool_limits

import tollgym
from tollgym.design.descent import minimise_within
from tollgym.design.quadratic import Quadratic
from tollgym.support.threads import one_blas_thread


def blas_threads():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads that can be set")
        yield
        assert blas_threads() == {2}


def test_the_limit_nests_and_ends_with_an_error():
    def fail():
        with one_blas_thread():
            assert blas_threads() == {1}
        assert blas_threads() == {1}
        raise KeyError

    with pytest.raises(KeyError), one_blas_thread():
        fail()


def test_searches_keep_blas_on_one_thread(monkeypatch):
    def cost_and_gradient(x):
        in_descent.append(blas_threads())
        return x @ x, 2 * x

    def among(*arguments):
        in_design[:] = in_design or [blas_threads()]
        return original(*arguments)

    in_descent, in_design, original = [], [], Quadratic.among
    minimise_within(cost_and_gradient, [np.ones(2)], 3, (0.0, 1.0), 1.0, 1.0)
    monkeypatch.setattr(Quadratic, "among", among)
    tollgym.design_tolls(tollgym.load_network("five-node"), 1)
    assert in_descent[-1] == in_design[0] == {1}
