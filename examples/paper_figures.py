"""Redraw the four figures of Chiu, Maheshwari, Su and Sastry (2023), as PNG files."""

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np

import tollgym

network = tollgym.load_network("five-node")
before, after = tollgym.equilibrium(network, beta=10), tollgym.social_optimum(network, beta=10)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
tollgym.plot_network(network, ax=left).set_title("the network")
tollgym.plot_codag(tollgym.build_codag(network), ax=right).set_title("its CoDAG, by link index")
figure.savefig("1-network-and-codag.png")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
tollgym.plot_network(network, before.flows, ax=left).set_title("without tolls")
tollgym.plot_network(network, after.flows, after.tolls, scale_flows=before.flows, ax=right)
right.set_title("under marginal pricing")
figure.savefig("2-before-and-after.png")

env = gym.make("tollgym/FiveNode-v0", initial="uniform")
policy = tollgym.MarginalPricing(env)
observation, info = env.reset(seed=0)
days = [info]
for _day in range(300):
    observation, _, _, _, info = env.step(policy.predict(observation)[0])
    days.append(info)

for number, name in ((3, "flow"), (4, "toll")):
    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    tollgym.plot_by_day(network, np.array([day[f"{name}s"] for day in days]), name, ax=ax)
    figure.savefig(f"{number}-{name}s-by-day.png")
print("The last day's tolls are within", abs(info["tolls"] - after.tolls).max(), "of the optimum.")
