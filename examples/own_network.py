"""Read a network from two CSV files, solve it, and compare tolls on one bridge."""

import math
from pathlib import Path

import tollgym

network = tollgym.load_network(Path(__file__).with_name("town"))
selfish, best = tollgym.equilibrium(network, math.inf), tollgym.social_optimum(network, math.inf)
print(f"{network}: price of anarchy {selfish.travel_time / best.travel_time:.3f}")

bridge = network.links.index(("Bridge", "Centre"))
for policy in tollgym.evaluate(network, ["marginal", "static"], tollable=[bridge]).policies:
    print(f"{policy.name:9} score {policy.score:.3f}, last toll {policy.tolls[-1, bridge]:.2f}")
