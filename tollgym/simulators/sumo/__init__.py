"""A scenario of SUMO (Alvarez Lopez and others, 2018) as a network and as its simulator."""
