"""What users say of a scheme: tolls, prices, areas and lists of links."""
