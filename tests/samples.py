"""A small network in each format, by file name."""

import gzip
import warnings
import zipfile

import h5py
import openpyxl

import tollgym

TNTP = {
    "Town_net.tntp": """<NUMBER OF ZONES> 2
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 4
<ORIGINAL HEADER>~ Tail Head Toll ;
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t1\t2000000000\t100\t2\t1.5\t0.15\t4\t60\t0\t1\t;
\t2000000000\t2\t200\t3\t2\t0.5\t2\t60\t0\t1\t;
\t1\t2\t50\t4\t6\t0\t0\t60\t0\t1\t;
\t2\t1\t50\t4\t7\t1\t1\t60\t0\t1\t;
""",
    "Town_trips.tntp": """<NUMBER OF ZONES> 2
<TOTAL OD FLOW> 131
<END OF METADATA>
~ a comment; with 3 : 4
Origin 1
    1 : 0.0;    2 : 100.5;
Origin 2
    1 : 30.25;
Origin 7
""",
    "Town_node.tntp": "Node\tX\tY\t;\n1\t0\t0\t;\n2\t2\t0\t;\n2000000000\t1\t-1.5\t;\n",
}

GMNS = {
    "link.csv": """\
link_id,from_node_id,to_node_id,directed,dir_flag,length,free_speed,lanes,capacity,\
VDF_fftt1,VDF_cap1,VDF_alpha1,VDF_beta1,geometry
a,n1,n2,,-1,2,30,2,100,,,,,"LINESTRING (0 0, 1 1)"
b,n2,n3,FALSE,0,9,9,3,9,5,50,1,2,
c,n1,n3,true,1,3,60,1,10,NaN,,0.5,1,
""",
    "node.csv": "node_id,x_coord,y_coord,zone_id,node_type\nn1,0,0,7,\nn2,1,1,0,\nn3,2,0,8,\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n7,8,120\n",
    "config.csv": "dataset_name,long_length,speed\ntown,mile,mph\n",
}

TABLES = {
    "links.csv": "from,to,constant,slope\na,b,1,0.5\nb,c,0,2\nc,a,1.5,0\n",
    "demand.csv": ",a,b,c\na,0,1,2.5\nb,3,0,0\nc,0,1,0\n",
    "nodes.csv": "node,x,y\na,0,0\nb,1,0\nc,0,1\n",
}


def write(folder, files, name=None, *replacements):
    """Write the files, with (old, new) replacements made in the one called `name`."""
    for file, content in files.items():
        for old, new in replacements if file == name else ():
            assert old in content
            content = content.replace(old, new)
        (folder / file).write_bytes(content.encode())
    return folder


def load_with_warnings(folder, files, **keywords):
    """The network in these files, and the text of all its warnings."""
    write(folder, {name: text for name, text in files.items() if text})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        network = tollgym.load_network(folder, **keywords)
    return network, "\n".join(str(warning.message) for warning in caught)


OSM2GMNS = {
    "link.csv": """\
link_id,osm_way_id,from_node_id,to_node_id,dir_flag,length,facility_type,free_speed,\
free_speed_raw,lanes,capacity,allowed_uses
1,70,1,2,0,1609.344,primary,30,30 mph,3,5400,auto
2,71,2,3,1,500,residential,,,,,auto
3,72,3,1,1,1000,secondary,60,,2,3200,"auto;bike"
4,73,1,3,1,10,footway,5,,1,,walk
""",
    "node.csv": "node_id,zone_id,x_coord,y_coord\n1,1,0,0\n2,,1,0\n3,3,1,1\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n1.0,3.0,300\n3.0,1.0,20\n",
    "use_group.csv": 'use_group,uses\nactive,"walk,bike"\n',
    "use_definition.csv": "use,pce,mode_id\ncar,1,c\nwalk,0,w\n",
}

GRAPHML = {
    "town.graphml": """<?xml version='1.0' encoding='utf-8'?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="x" for="node" attr.name="x"/><key id="y" for="node" attr.name="y"/>
<key id="h" for="edge" attr.name="highway"/><key id="l" for="edge" attr.name="length"/>
<key id="o" for="edge" attr.name="oneway"/><key id="n" for="edge" attr.name="lanes"/>
<key id="m" for="edge" attr.name="maxspeed"/><key id="t" for="edge" attr.name="travel_time"/>
<graph edgedefault="directed">
<node id="1"><data key="x">8.5</data><data key="y">47.1</data></node>
<node id="2"><data key="x">8.6</data><data key="y">47.1</data></node>
<edge source="1" target="2"><data key="h">['primary', 'trunk']</data><data key="l">1609.344</data>
<data key="o">False</data><data key="n">['4', '6']</data><data key="m">30 mph</data></edge>
<edge source="2" target="1"><data key="h">residential</data><data key="l">500</data></edge>
<edge source="2" target="1"><data key="h">tertiary</data><data key="t">90.0</data></edge>
</graph></graphml>
""",
    "demand.csv": "O,D,trips\n1,2,900\n",
}


def pack(path, table):
    """Write a CSV text in the container that the path's suffix names. OMX takes a matrix."""
    rows = [line.split(",") for line in table.splitlines()]
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(table.encode(), mtime=0))
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo(f"{path.stem}.csv"), table)
    elif path.suffix == ".xlsx":
        recorder = openpyxl.Workbook()
        for row in rows:
            recorder.active.append([float(f) if f[:1].isdigit() else f or None for f in row])
        recorder.save(path)
    else:
        with h5py.File(path, "w") as file:
            file["data/cars"] = [[float(field) for field in row[1:]] for row in rows[1:]]
            file["lookup/zone"] = [label.encode() for label in rows[0][1:]]
    return path


ROAD = {
    "link.csv": "from_node_id,to_node_id,vdf_fftt,capacity\n1,2,5,900\n",
    "node.csv": "node_id,zone_id\n1,1\n2,2\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,10\n",
}


def with_columns(columns, *rows):
    """ROAD's link, once for each of these rows of further columns."""
    header = f"from_node_id,to_node_id,vdf_fftt,capacity,{columns}\n"
    return {"link.csv": header + "".join(f"1,2,5,900,{row}\n" for row in rows)}


# The settings of DTALite and Path4GMNS.
ONE_ROW = "iterations,demand_period_starting_hours,demand_period_ending_hours\n5,6,9\n"
SECTIONS = """\
[agent_type],agent_type,name,,pce
,auto,car,,1
[demand_period],demand_period_id,demand_period,,time_period
,1,AM,,0600_0900
[demand_file_list],file_sequence_no,file_name,,demand_period,agent_type,scale_factor
,1,demand.csv,,AM,auto,1
"""
YAML = """\
demand_files:
  - file_name: demand.csv  # cars
    period: AM
demand_periods:
  - period: AM
    time_period: "0600-0900"
"""
NIGHT = "  - period: NT\n    time_period: 2230_0600\n    demands:\n      - file_name: late.csv\n"

# Every table that a GMNS folder may have. No turn leads from the link a to the link b.
CITY = {
    "link.csv": """\
link_id,from_node_id,to_node_id,directed,length,vdf_fftt,capacity,lanes,VDF_fftt2,allowed_uses
a,1,3,1,1,2,500,,,
b,3,2,0,1,2,600,1,3,
c,3,4,0,2,3,400,3,,auto
d,4,2,1,2,3,700,1,,
e,1,2,0,9,12,300,1,11,
path,3,4,0,1,1,100,1,,walk
""",
    "node.csv": "node_id,zone_id\n1,10\n2,20\n3,\n4,40\n",
    "lane.csv": "link_id,lane_num,allowed_uses\na,-1,\na,1,auto\na,2,\nc,1,all\nc,2,all\nc,3,bus\n",
    "movement.csv": """\
mvmt_id,node_id,ib_link_id,ob_link_id,type,allowed_uses,penalty
1,3,a,c,thru,,0
2,3,a,b,left,bus,
3,3,b,c,right,auto,
4,3,c,b,left,,
5,4,path,d,thru,walk,
""",
    "cars.csv": "o_zone_id,d_zone_id,volume\n10,20,1500\n20,10,300\n40,20,200\n",
    "others.csv": """\
o_zone_id,d_zone_id,volume,mode
10,20,100,truck
10,40,50,truck
10,20,900,walk
20,40,70,hov2
""",
    "settings.csv": """\
[agent_type],agent_type,name,pce
,t,truck,2.5
,w,walk,1
[demand_period],demand_period_id,demand_period,time_period
,1,AM,0700_0900
,2,PM,1600_1700
[demand_file_list],file_name,demand_period,agent_type,scale_factor
,cars.csv,AM,auto,1
,others.csv,AM,,1
,cars.csv,PM,auto,0.5
""",
}
