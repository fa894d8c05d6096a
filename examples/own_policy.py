"""Score your own policy, here a plain function, against the references."""

import numpy as np

import tollgym

env = tollgym.TollEnv("nine-node", beta=1)
free_flow = env.network.latency(np.zeros(env.network.num_links))


def toll_the_slow_links(observation: np.ndarray) -> np.ndarray:
    """Charge three times today's delay."""
    today = env.read_observation(observation)
    return env.tolls_to_action(3 * (today.latencies - free_flow), observation)


comparison = tollgym.evaluate(env, [toll_the_slow_links, "marginal", "marginal-tuned", "static"])
for policy in comparison.policies:
    print(f"{policy.name:20} {policy.score:.3f} [{policy.score_low:.3f}, {policy.score_high:.3f}]")
tollgym.write_report(comparison, "report.html")
