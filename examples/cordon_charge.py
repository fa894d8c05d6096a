"""What would a dollar to enter the old town do, and what is the best charge?"""

import math
from pathlib import Path

import tollgym

town = Path(__file__).with_name("town")
network = tollgym.load_network(town)
prices = {"old town": tollgym.cordon(network, town / "old-town.geojson")}

proposed = tollgym.appraise(network, 1, prices=prices, value_of_time=18, beta=math.inf)
best = tollgym.design_tolls(network, prices=prices, value_of_time=18, beta=math.inf)
for scheme in (proposed, best):
    print(
        f"${scheme.prices['old town']:.2f}: {scheme.crossings:,.0f} entries in place of "
        f"{scheme.untolled_crossings:,.0f}, revenue ${scheme.revenue:,.0f}, "
        f"{scheme.time_saved:.1%} of travel time saved"
    )
best.save_geojson("links.geojson")
tollgym.write_report(best, "report.html")
