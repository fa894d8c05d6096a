"""Ten million steps under random actions."""

from collections.abc import Iterator

from measuring import MEMORY, Row, in_fresh_process

RUN = """
import gymnasium, numpy as np, tollgym

envs = gymnasium.make_vec("tollgym/{task}-v0", {size}, max_episode_steps={limit})
network, random = envs.network, np.random.default_rng(0)
incidence = np.array([[(h == n) - (t == n) for n in network.nodes] for t, h in network.links])
trips = network.demand.items()
surplus = [sum(x * ((d == n) - (o == n)) for (o, d), x in trips) for n in network.nodes]
envs.reset(seed=0)
days, bad, drift = 10_000_000 // {size}, 0, 0.0
for day in range(days):
    observations, rewards, _, _, info = envs.step(random.uniform(-1, 1, envs.action_space.shape))
    bad += sum(np.sum(~np.isfinite(a)) for a in (observations, rewards, info["social_cost"]))
    drift = max(drift, abs(info["flows"] @ incidence - surplus).max())
    if day == days // 10:
        before = memory("VmRSS")
print(bad, drift / sum(network.demand.values()), memory("VmRSS") - before)
"""


def endurance() -> Iterator[Row]:
    """NineNode never resets, so that an error could build up. SiouxFalls resets as usual."""
    for task, size, limit in (("NineNode", 100, None), ("SiouxFalls", 250, 300)):
        _, (bad, drift, growth) = in_fresh_process(
            MEMORY + RUN.format(task=task, size=size, limit=limit)
        )
        yield Row(f"{task}, ten million steps: values not finite", bad, "", most=0)
        yield Row("worst imbalance at a node, over the demand", drift, "", most=1e-12)
        yield Row("growth in memory", growth / 1e6, "MB", most=2)
