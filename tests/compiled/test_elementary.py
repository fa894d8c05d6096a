import numba
import numpy as np
from scipy import stats

from tollgym.compiled.elementary import exp, log, normal, uniform
from tollgym.compiled.lanes import WIDTH, as_column


@numba.njit
def apply_all(values, counters, out):
    x, n = as_column(values), as_column(counters)
    a, b, c, d = as_column(out[0]), as_column(out[1]), as_column(out[2]), as_column(out[3])
    for row in range(len(x)):
        a[row], b[row] = exp(x[row]), log(x[row])
        c[row], d[row] = uniform(0.123, n[row], 0), normal(0.123, n[row])


def evaluate(values, shape=(-1,)):
    values = np.array(values, float).reshape(shape)
    out = np.empty((4, *values.shape))
    apply_all(values, np.arange(values.size, dtype=float).reshape(values.shape), out)
    return out.reshape(4, -1)


def test_exp_and_log_agree_with_numpy_to_rounding():
    x = np.random.default_rng(0).uniform(-700, 700, 50_000)
    np.testing.assert_allclose(evaluate(x)[0], np.exp(x), rtol=7e-16)
    positive = np.concatenate([np.exp(x), 1 + x / 1e3, 1 + x / 1e12])
    np.testing.assert_allclose(evaluate(positive)[1], np.log(positive), rtol=7e-16)


def test_the_extremes_stay_finite():
    exps, logs, *_ = evaluate([-1e300, -np.inf, 0.0, 1e300, 1.0])
    assert exps[:3].tolist() == [0.0, 0.0, 1.0]
    assert np.isfinite(exps[3])
    assert (0 * logs[2], logs[4]) == (0.0, 0.0)


def test_lanes_give_the_same_bits_as_floats():
    x = np.random.default_rng(0).uniform(-30, 30, 500 * WIDTH)
    np.testing.assert_array_equal(evaluate(x, (-1, WIDTH)), evaluate(x))


def test_a_draw_depends_on_the_sum_of_its_counters():
    draw = numba.njit(lambda counter, further: uniform(0.123, counter, further))
    assert draw(7.0, 0) == draw(3.0, 4) != draw(3.0, 5)


def test_draws_have_their_distributions_and_are_uncorrelated():
    *_, uniforms, normals = evaluate(np.zeros(100_000))
    assert stats.kstest(uniforms, "uniform").pvalue > 0.01
    assert stats.kstest(normals, "norm").pvalue > 0.01
    assert abs(np.corrcoef(uniforms[1:], uniforms[:-1])[0, 1]) < 0.01
