"""The three render modes. Matplotlib is not loaded until a picture is asked for."""

from typing import Any

import numpy as np

from tollgym.dynamics.state import State
from tollgym.engine.batch import Batch
from tollgym.engine.hidden_reads import note_read
from tollgym.envs.base import RENDER_FPS, RENDER_MODES
from tollgym.network.network import indexed, link_label, time_name
from tollgym.network.periods import hourly_flows, roads_of
from tollgym.support.errors import check_choice
from tollgym.support.plain_text import amount, one_line
from tollgym.tasks.model import Model

_MOST_ROWS = 30
_BAR = 20


class Renderer:
    """Shows the true state of one environment of a batch."""

    def __init__(self, mode: str | None) -> None:
        self._mode = None if mode is None else check_choice("render_mode", mode, RENDER_MODES)
        self._figure: Any = None
        self._picture: Any = None
        self._period = 0  # that pictures show: the busiest without tolls

    def __reduce__(self) -> tuple[Any, ...]:
        return Renderer, (self._mode,)  # a copy draws a figure of its own

    def render(self, batch: Batch, env: int) -> Any:
        """Text for "ansi", and a (height, width, 3) array for "rgb_array"."""
        if self._mode is None:
            return None
        model, state = batch.model, batch.state(env)
        if model.hides_truth and self._mode != "human":
            note_read(model, [batch.keys[env]])
        if self._mode == "ansi":
            return _as_text(model, state)
        if self._figure is None:
            self._open(model)
        canvas = self._figure.canvas
        if self._mode == "human" and not canvas.required_interactive_framework:
            print(_as_text(model, state))  # there is no screen
            return None
        self._show(model, state)
        if self._mode == "human":
            canvas.draw_idle()
            canvas.start_event_loop(1 / RENDER_FPS)
            return None
        canvas.draw()
        self._figure.set_layout_engine("none")  # later frames keep the first one's layout
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._figure is not None and self._mode == "human":
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = self._picture = None

    def _show(self, model: Model, state: State) -> None:
        from tollgym.plots.networks import in_period, period_title

        network, title = model.world.network, _headline(model, state)
        delays = np.maximum(state.latencies - state.conditions.curves.constant, 0.0)
        values = np.array(state.flows), delays, np.array(state.tolls)
        self._picture.show(*in_period(network, self._period, *values))
        if network.periods:
            title += f"\n{period_title(network, self._period)}"
        self._figure.axes[0].set_title(title, fontsize=11)

    def _open(self, model: Model) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        from tollgym.plots.networks import NetworkPicture, busiest_period, delay_scale

        network, flows = model.world.network, model.world.untolled.flows
        # Video encoders want sides that 16 divides.
        size = (8, 5.6) if roads_of(network).num_links <= 24 else (9.6, 8)
        if self._mode == "human":
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=size, layout="constrained")
            if self._figure.canvas.required_interactive_framework:
                self._figure.show()
        else:
            self._figure = Figure(figsize=size, dpi=100, layout="constrained")
            FigureCanvasAgg(self._figure)
        scales = (
            hourly_flows(network, flows).max(),
            delay_scale(indexed(network).curves.delay(flows)),
            model.interface.max_toll,
        )
        self._period = busiest_period(network, flows)
        self._picture = NetworkPicture(self._figure.add_subplot(), network, *scales)


def _headline(model: Model, state: State) -> str:
    travel_time, revenue = amount(state.travel_time[0]), amount(state.revenue[0])
    return (
        f"day {state.day[0]:.0f}: {time_name(model.world.network)} {travel_time}, revenue {revenue}"
    )


def _as_text(model: Model, state: State) -> str:
    """A row for each link or, on a large network, for the busiest."""
    network, links = model.world.network, model.world.network.links
    shown = np.sort(np.argsort(-state.flows, kind="stable")[:_MOST_ROWS])
    labels = (
        link_label(network, link) if network.link_ids else "{} → {}".format(*links[link])
        for link in shown
    )
    names = [one_line(label).replace(" → ", " -> ") for label in labels]
    width = max(4, *map(len, names))
    rows = [_headline(model, state), f"{'link':{width}} {'flow':>11} {'latency':>11} {'toll':>11}"]
    for link, name in zip(shown, names, strict=True):
        values = state.flows[link], state.latencies[link], state.tolls[link]
        bar = "#" * round(_BAR * min(values[0] / model.interface.flow_scale, 1.5))
        rows.append(f"{name:{width}} {' '.join(f'{v:11.5g}' for v in values)} {bar}".rstrip())
    if len(links) > len(shown):
        rows.append(f"and {len(links) - len(shown):,} links with less flow")
    return "\n".join(rows) + "\n"
