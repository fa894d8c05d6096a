"""What would 3 dollars to enter the town's centre do, and what is the best charge?"""

import math
from pathlib import Path

import tollgym

town = Path(__file__).with_name("town")
network = tollgym.load_network(town)
prices = {"centre": tollgym.cordon(network, town / "centre.geojson")}
how = {"prices": prices, "value_of_time": 18, "elasticity": 0.3, "beta": math.inf}

proposed, best = tollgym.appraise(network, 3, **how), tollgym.design_tolls(network, **how)
for scheme in (proposed, best):
    print(
        f"${scheme.prices['centre']:.2f}: entries {scheme.untolled_crossings:,.0f} to "
        f"{scheme.crossings:,.0f}, revenue ${scheme.revenue:,.0f}, score {scheme.score:.3f}"
    )
best.save_geojson("links.geojson")
tollgym.write_report(best, "report.html")
