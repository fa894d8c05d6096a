"""A small network in each format, by file name."""

TNTP = {
    "Town_net.tntp": """<NUMBER OF ZONES> 2
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 4
<ORIGINAL HEADER>~ Tail Head Toll ;
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t1\t2000000000\t100\t2\t1.5\t0.15\t4\t60\t5\t1\t;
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
c,n1,n3,true,1,3,60,NaN,10,NaN,,0.5,1,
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
