"""The names that columns go by, in every format. Earlier ones win; case and "_" do not count."""

from tollgym.formats.tables.delimited import Spellings

_NUMBERS = {
    "constant": "constant",
    "slope": "slope",
    "VDF_fftt1": "vdf_fftt1 vdf_fftt",
    "free_flow_time": "free_flow_time free_flow_travel_time fftt fft ff_time f_time free_time t0",
    "travel_time": "travel_time time",
    "length": "length distance dist",
    "free_speed": "free_speed free_flow_speed ff_speed speed_kph speed speed_limit maxspeed",
    "VDF_cap1": "vdf_cap1 vdf_cap",
    "link_capacity": "link_capacity total_capacity",
    "capacity": "capacity cap",
    "lane_capacity": "lane_capacity capacity_per_lane",
    "lanes": "lanes number_of_lanes num_lanes permlanes",
    "alpha": "vdf_alpha1 vdf_alpha alpha b",
    "power": "vdf_beta1 vdf_beta power beta",
    "toll": "toll vdf_toll1 vdf_toll vdf_toll_auto vdf_toll_auto1 toll_auto vdf_toll_sov "
    "vdf_toll_sov1 toll_sov toll_car",
}
_LINKS = {
    "from": "from from_node from_node_id init_node initial_node init tail tail_node start_node "
    "start a_node source u from_id",
    "to": "to to_node to_node_id term_node terminal_node term head head_node end_node end b_node "
    "target v to_id",
    "link_id": "link_id edge_id id",
    "directed": "directed is_directed",
    "oneway": "oneway is_oneway",
    "two_way": "two_way is_two_way bidirectional both_ways",
    "direction": "direction dir",
    "dir_flag": "dir_flag",
    "allowed_uses": "allowed_uses allowed_use modes",
    "road_type": "facility_type link_type_name highway road_type road_class link_type",
    "geometry": "geometry wkt geom",
    "geometry_id": "geometry_id",
    "raw_speed": "free_speed_raw",
}
NUMBER_COLUMNS = tuple(_NUMBERS)
LINKS: Spellings = {name: names.split() for name, names in _LINKS.items()}
for _name, _names in _NUMBERS.items():  # a two-way row may have a value for each way
    LINKS[_name] = [*_names.split(), *(f"{own}_ab" for own in _names.split())]
    LINKS[f"{_name}_ba"] = [f"{own}_ba" for own in _names.split()]

NODES: Spellings = {
    "node": ["node_id", "node", "id", "osmid"],
    "x": ["x", "x_coord", "lon", "longitude"],
    "y": ["y", "y_coord", "lat", "latitude"],
    "zone": ["zone_id", "zone", "taz"],
    "node_type": ["node_type"],
    "is_centroid": ["is_centroid", "centroid"],
}
_PAIRS = {
    "origin": "origin o_zone_id orig_taz from orig o origin_id origin_zone origin_zone_id o_zone "
    "from_zone from_zone_id from_node from_node_id o_node_id origin_node otaz source row i",
    "destination": "destination d_zone_id dest_taz to dest d destination_id destination_zone "
    "destination_zone_id dest_zone d_zone to_zone to_zone_id to_node to_node_id d_node_id "
    "destination_node dtaz target column col j",
    "demand": "demand volume total trips flow matrix count value vehicles",
    "period": "period demand_period time_period period_name period_id demand_period_id tod "
    "time_of_day",
    "mode": "mode mode_type agent_type vehicle_type vehicle_class veh_type user_class class",
    "pce": "pce pcu",
    "factor": "scale_factor factor expansion_factor",
}
PAIRS: Spellings = {name: names.split() for name, names in _PAIRS.items()}
