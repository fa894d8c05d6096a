"""A column that limits or scales a row of tolls, links or nodes is applied, or refused."""

import numpy as np
import pytest

import tollgym
from helpers import cli
from tollgym import InputError
from tollgym.formats.schemes.link_lists import link_indices
from tollgym.formats.schemes.tolls import read_tolls

ROADS = tollgym.Network(
    [(1, 2), (2, 1), (1, 3), (3, 1), (3, 2)],
    tollgym.BPR([10, 10, 6, 6, 6], 1000),
    {(1, 2): 1000, (2, 1): 1000},
    link_ids=[11, 11, 12, 12, 13],
    lengths=[10, 10, 5, 5, 5],
    length_unit="kilometer",
    time_unit="minute",
)
DAY = tollgym.with_periods(ROADS, {"AM": {"hours": 2}, "Mid day": {"demand": 0.5}})


@pytest.fixture
def table(tmp_path):
    def table(content):
        (path := tmp_path / "table.csv").write_text(content.replace(" | ", "\n") + "\n", "utf-8")
        return path

    return table


@pytest.mark.parametrize(
    ("content", "tolls"),  # of road 11: there and back in the morning, and then at midday
    [
        ("from,to,toll | 1,2,$2.50", [2.5, 0, 2.5, 0]),
        ("A;B;Charge | 1;2;2,50 € | 2;1;free", [2.5, 0, 2.5, 0]),
        ('from,to,toll | 1,2,"USD 1,250.5" | 2,1,50c', [1250.5, 0.5, 1250.5, 0.5]),
        ("from,to,toll (cents),currency | 1,2,250,USD", [2.5, 0, 2.5, 0]),
        ("from,to,toll,toll_unit | 1,2,250,pence", [2.5, 0, 2.5, 0]),
        ("from,to,toll ($/km) | 1,2,0.2", [2, 0, 2, 0]),
        ("from,to,rate_cents_per_mile | 1,2,160.9344", [10, 0, 10, 0]),
        ("link_id,toll,factor | 11,2,1.5", [3, 3, 3, 3]),
        ("from,to,period,toll | 1,2,am,2 | 2,1,MID_DAY,1", [2, 0, 0, 1]),
        ("from,to,Time of day,toll | 1,2,AM+Mid day,2 | 2,1,all,1", [2, 1, 2, 1]),
        ("from,to,period,start_time,end_time,toll | 1,2,AM,7:00,9:00,2", [2, 0, 0, 0]),
        ("from,to,start_time,end_time,toll | 1,2,00:00,24:00,2", [2, 0, 2, 0]),
        ("from,to,toll_AM,toll_mid_day | 1,2,2,1 | 2,1,,3", [2, 0, 1, 3]),
        ("from,to,toll (AM),toll (Mid day) | 1,2,2,1", [2, 0, 1, 0]),
        ("link_id,AM ($),Mid day ($) | 11,2,1", [2, 2, 1, 1]),
        ("link_id,direction,toll | 11,AB,2 | 11,-1,1", [2, 1, 2, 1]),
        ("link_id,toll,toll_ba | 11,2,0", [2, 0, 2, 0]),
        ("from,to,toll_ab_am,toll_ba_am | 2,1,2,1", [1, 2, 0, 0]),
        ("from,to,direction,toll | 1,2,both,2", [2, 2, 2, 2]),
        ("from,to,two_way,toll | 1,2,1,2", [2, 2, 2, 2]),
        ("from,to,direction,toll | 1,2,northbound,2", [2, 0, 2, 0]),
        ("from,to,vehicle_type,active,toll | 1,2,car,1,2 | 1,2,truck,0,8", [2, 0, 2, 0]),
        ("from,to,tolled,toll | 1,2,TRUE,2 | 2,1,FALSE,2", [2, 0, 2, 0]),
        ("link,from,to,toll,untolled_flow,time,tolled | 0,1,2,2,900,10.5,0", [2, 0, 2, 0]),
        ("link_index,toll | 1,2 | 5,1", [0, 2, 1, 0]),  # 5 is past the roads, so these are links
        (
            "OBJECTID,Gantry name,from,to,toll,Notes,capacity,lanes,WKT,year,days | "
            "7,Bridge,1,2,2,peak only?,1000,2,POINT (1 2),2030,all",
            [2, 0, 2, 0],
        ),
    ],
)
def test_a_toll_is_charged_within_its_limits_and_in_its_unit(content, tolls, table):
    found = read_tolls(DAY, table(content), "money").reshape(2, -1)
    assert found[:, :2].ravel() == pytest.approx(tolls)
    assert not found[:, 2:].any()


def test_a_toll_in_time_is_converted_to_the_networks_unit(table):
    assert read_tolls(ROADS, table("from,to,toll_seconds | 1,2,90"), "minute")[0] == 1.5
    with pytest.raises(InputError, match="--time-unit"):
        read_tolls(ROADS, table("from,to,toll (min) | 1,2,2"), "time")


@pytest.mark.parametrize(
    ("network", "content", "message"),
    [
        (ROADS, "from,to,period,toll | 1,2,AM,2", "line 2: .*has no periods"),
        (ROADS, "from,to,toll,toll_AM | 1,2,2,3", "line 1: the column 'toll_AM' may limit"),
        (DAY, "from,to,time,toll | 1,2,PM,2", "line 2: unknown period 'PM'"),
        (DAY, "from,to,start_time,end_time,toll | 1,2,07:00,09:00,2", "Name one of AM, Mid day"),
        (DAY, "from,to,period,start,end,toll | 1,2,AM,7:00,8:00,2", "not those of a whole period"),
        (DAY, "from,to,user_class,toll | 1,2,HGV,8", "only for user_class 'HGV'"),
        (DAY, "from,to,toll,toll_truck | 1,2,2,8", "'toll_truck' may limit.*note_toll_truck"),
        (DAY, "from,to,toll,Wochentag | 1,2,2,Mo", "'Wochentag' may limit"),
        (DAY, "from,to,toll,lane_id | 1,2,2,1", "'lane_id' may limit"),
        (DAY, "from,to,toll,scenario | 1,2,2,A | 2,1,2,B", "tells A, B apart"),
        (DAY, "from,to,toll,active | 1,2,2,1 | 2,1,2,", "line 3: active must be 1 or 0"),
        (DAY, "link_id,direction,toll | 11,NB,2", "two-way road"),
        (DAY, "link_id,direction,toll | 13,BA,2", "no link from 2 to 3"),
        (DAY, "from,to,toll ($/day) | 1,2,2", "line 1: the unit or period"),
        (DAY, "from,to,toll,unit | 1,2,2,tokens", "unknown unit 'tokens'"),
        (DAY, "from,to,toll (cents) | 1,2,$2", "two units"),
        (DAY, "from,to,toll | 1,2,$2 | 2,1,€2", "one currency"),
        (DAY, "from,to,toll | 1,2,-$2", "at least 0"),
        (DAY, "from,to,toll | 1,2,2-3", "must be a finite number; found '2-3'"),
        (tollgym.load_network("braess"), "link,toll (€/km) | 0,1", "no lengths"),
    ],
)
def test_what_cannot_be_applied_is_refused(network, content, message, table):
    with pytest.raises(InputError, match=message):
        read_tolls(network, table(content), "money")


def test_lists_of_links_and_of_nodes_keep_their_limits_too(table):
    listed = table("link_id,period,dir,enabled,toll | 11,am,BA,1,2 | 12,,,0,2 | 13,,,1,2")
    assert link_indices(listed, DAY, "tollable").tolist() == [1, 4, 9]
    with pytest.raises(InputError, match="nothing to scale"):
        link_indices(table("link_id,factor | 11,2"), DAY, "tollable")
    nodes = table("node_id,x,y,inside,period | 1,0,0,0, | 2,1,0,1,am | 3,1,1,1,mid day")
    assert tollgym.cordon(DAY, nodes) == {0: 1, 4: 1, 7: 1}
    assert tollgym.cordon(DAY, nodes, period="am") == {0: 1, 4: 1}
    with pytest.raises(InputError, match="tells inner, outer apart"):
        tollgym.cordon(DAY, table("node_id,cordon | 2,inner | 3,outer"))


def test_tollgyms_own_tables_come_back_on_a_day_of_any_order(tmp_path):
    path, other = tmp_path / "links.csv", tollgym.with_periods(ROADS, {"Mid day": {}, "AM": {}})
    tollgym.appraise(DAY, {("2@AM", "1@AM"): 2}).save(path, every_link=True)
    assert np.flatnonzero(read_tolls(other, path, "minute")).tolist() == [6]
    tollgym.appraise(ROADS, {(2, 1): 2}).save(path)
    assert link_indices(path, DAY, "tollable").tolist() == [1, 6]
    cli("solve", "braess", "--csv", path)
    assert len(link_indices(path, tollgym.load_network("braess"), "tollable")) == 5
