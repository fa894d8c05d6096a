import itertools

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import tollgym
from helpers import make, play
from tollgym.network.network import indexed
from tollgym.plots.layout import CURVE_POINTS, _layout, link_curves, node_positions


def test_frames_are_images_that_follow_the_day():
    env = make(render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    env.step(np.zeros(9))
    second = env.render()
    assert (first.dtype, first.shape) == (second.dtype, second.shape) == (np.uint8, (560, 800, 3))
    assert (first != second).any()


def test_text_shows_each_links_numbers_and_stands_in_for_a_missing_screen(capsys):
    env = make("Braess", render_mode="ansi")
    env.reset(seed=0)
    assert env.render().splitlines()[2].split()[:6] == ["1", "->", "3", "4", "40", "0"]
    make("Braess", render_mode="human").reset(seed=0)
    assert env.render() in capsys.readouterr().out


def test_record_video_writes_a_film(tmp_path):
    env = gym.wrappers.RecordVideo(
        make(render_mode="rgb_array"), str(tmp_path / "films"), disable_logger=True
    )
    play(env, days=3)
    env.close()
    assert next(tmp_path.glob("films/*.mp4")).stat().st_size > 1000


def test_a_batch_renders_each_environment():
    envs = gym.make_vec("tollgym/Braess-v0", 3, render_mode="ansi", initial="random")
    envs.reset(seed=0)
    assert len(set(envs.render())) == 3


def test_width_is_flow_and_colour_is_delay():
    network, ax = tollgym.load_network("braess"), Figure().add_subplot()
    lines = tollgym.plot_network(network, [4, 2, 1, 0, 3], ax=ax).collections[0]
    assert np.argsort(lines.get_linewidth()).tolist() == [3, 2, 1, 4, 0]
    ax.figure.draw_without_rendering()
    darkness = -lines.get_edgecolor()[:, 1]
    assert np.argsort(darkness).tolist() == [3, 2, 1, 4, 0]  # the delays are 40, 2, 1, 0 and 30


def test_two_way_and_parallel_links_stay_apart():
    ends = np.array([(0, 1), (0, 1), (1, 0), (1, 2), (1, 2), (1, 2)]).T
    middles = link_curves(np.array([(0.0, 0), (1, 0), (2, 0)]), *ends)[:, CURVE_POINTS // 2]
    assert pdist(middles).min() > 0.2


@pytest.mark.parametrize("side", [6, 33])
def test_the_layout_recovers_a_grid_and_is_the_same_every_time(side):
    grid = tollgym.grid_network(side, zones=2)
    network = tollgym.Network(grid.links, grid.latency, grid.demand)
    points = node_positions(network)
    assert np.corrcoef(pdist(points), pdist(node_positions(grid)))[0, 1] > 0.95
    np.testing.assert_array_equal(
        points, _layout(indexed(network).graph.tail, indexed(network).graph.head, side**2)
    )


def test_a_codags_nodes_do_not_overlap():
    ax = tollgym.plot_codag(
        tollgym.build_codag(tollgym.load_network("five-node")), ax=Figure().add_subplot()
    )
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == 7 + 12
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
