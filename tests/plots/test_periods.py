"""A picture of a day draws one period at a time."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import tollgym
from helpers import PERIODS, make

BRAESS = tollgym.load_network("braess")
DAY = tollgym.with_periods(BRAESS, {"long": {"demand": 3, "hours": 4}, "$peak$": {}})
FLOWS = np.array([12.0, 6, 6, 6, 12, 4, 2, 2, 2, 4])


def drawn(network, *values, **how):
    ax = tollgym.plot_network(network, *values, ax=Figure().add_subplot(), **how)
    lines = ax.collections[0]
    return ax.get_title(), list(lines.get_linewidths()), lines.get_array().tolist()


def test_a_map_shows_an_hour_of_one_period_on_the_scale_of_the_day():
    assert drawn(DAY, FLOWS) == (r"period: \$peak\$", *drawn(BRAESS, FLOWS[5:])[1:])
    alone = drawn(BRAESS, FLOWS[:5] / 4, scale_flows=FLOWS[5:])
    assert drawn(DAY, FLOWS, period="long") == ("period: long", *alone[1:])
    assert len(tollgym.plot_network(DAY, ax=Figure().add_subplot()).collections[0].get_paths()) == 5


def test_an_unknown_period_is_refused():
    with pytest.raises(tollgym.InputError, match="long"):
        drawn(DAY, FLOWS, period="lung")
    with pytest.raises(tollgym.InputError, match="has no periods"):
        drawn(BRAESS, FLOWS[:5], period="long")


def test_lines_by_day_name_their_period():
    ax = tollgym.plot_by_day(DAY, [FLOWS], links=[(1, 3)], ax=Figure().add_subplot())
    assert [own.get_text() for own in ax.get_legend().texts] == ["1→3, long", r"1→3, \$peak\$"]


def test_a_frame_has_the_size_of_one_periods():
    env = make(render_mode="rgb_array", **PERIODS)
    env.reset(seed=0)
    assert env.render().shape == (560, 800, 3)


def test_a_report_has_trips_by_period(tmp_path):
    comparison = tollgym.evaluate(DAY, "marginal", episodes=1, max_episode_steps=20)
    assert comparison.untolled.period_trips[-1] == pytest.approx([18, 6])
    marginal = comparison.marginal
    leaving = marginal.flows.reshape(-1, 2, 5)[:, :, [tail == 1 for tail, _ in BRAESS.links]]
    assert marginal.period_trips == pytest.approx(leaving.sum(axis=2))
    tollgym.write_report(comparison, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"<td>6.0000</td><td>{marginal.period_trips[-2:, 1].mean():#.5g}</td>" in page
