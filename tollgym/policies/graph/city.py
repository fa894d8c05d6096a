"""The names under which saved `GraphPolicy` models hold their network's nominal facts."""

from tollgym.policies.graph.nominal_facts import LinkFacts, NominalFacts, Priors

City, Links = NominalFacts, LinkFacts

__all__ = ["City", "Links", "Priors"]
