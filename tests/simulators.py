"""Small simulators, written as a user would write them."""

from collections import Counter
from typing import ClassVar

import numpy as np

import tollgym


class OwnDay:
    """tollgym's own environment, behind the three methods."""

    def __init__(self, network, **keywords):
        self.env = tollgym.TollEnv(network, max_toll=1024, **keywords)

    def reset(self, seed):
        return self.day(self.env.reset(seed=seed)[1])

    def step(self, tolls):
        return self.day(self.env.step(tolls / 512 - 1)[4])

    def day(self, info):
        return info["flows"], self.env.network.latency(info["flows"])


class Counted:
    """Each link loses traffic to its toll. The class counts the calls to all of them."""

    calls: ClassVar = Counter()
    seeds: ClassVar = []
    running: ClassVar = set()

    def __init__(self, network):
        self.network, self.usual = network, tollgym.equilibrium(network).flows
        self.running.add(self)

    def reset(self, seed):
        self.calls["reset"] += 1
        self.seeds.append(seed)
        self.random, self.today = np.random.default_rng(seed), 0
        return self.day(np.zeros(self.network.num_links))

    def step(self, tolls):
        self.calls["step"] += 1
        self.today += 1
        return self.day(tolls)

    def day(self, tolls):
        flows = self.usual * self.random.uniform(0.7, 1.3, len(tolls)) / (1 + 0.1 * tolls)
        return flows, self.network.latency(flows)

    def close(self):
        self.running.remove(self)  # raises if it is closed twice

    @classmethod
    def forget(cls):
        for record in (cls.calls, cls.seeds, cls.running):
            record.clear()


class Interrupted(Counted):
    """Ctrl-C comes on the 25th day that any of them plays."""

    def step(self, tolls):
        if self.calls["step"] == 24:
            self.calls["step"] += 1
            raise KeyboardInterrupt
        return super().step(tolls)


def interrupting_policy(observation):
    raise KeyboardInterrupt
