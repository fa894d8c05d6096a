"""Counts as people keep them."""

import numpy as np
import pytest

import tollgym
from tollgym.formats.counts import read_counts

ROADS = tollgym.Network(
    [("Süd", "b"), ("b", "Süd"), ("b", "c")],
    tollgym.Affine(1, 0.01),
    {("Süd", "c"): 500, ("b", "Süd"): 300},
    link_ids=["r1", "r1", "r2"],
    time_unit="minute",
)
DAY = tollgym.with_periods(ROADS, {"AM": {"hours": 2}, "PM": {}})


@pytest.fixture
def read(tmp_path):
    def read(text, network=ROADS, encoding="utf-8"):
        (tmp_path / "counts.csv").write_text(text, encoding)
        return read_counts(network, tmp_path / "counts.csv")

    return read


def by_links(counts):
    rows = counts.matrix.toarray()
    return {tuple(np.flatnonzero(row)): v for row, v in zip(rows, counts.values, strict=True)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("link_id,count\nr1,800\nr2,0\n", {(0, 1): 800, (2,): 0}),
        ("from,to,count\nSüd,b,500\nb,c,\n", {(0,): 500}),
        ("from,to,direction,count\nSüd,b,both,800\nb,c,AB,n/a\n", {(0, 1): 800}),
        ('link_id,count\nr1,"1,302"\nr2,704\n', {(0, 1): 1302, (2,): 704}),
        ("link_id;count\nr1;1.302\nr2;704\n", {(0, 1): 1302, (2,): 704}),
        ("link_id,count\nr1,12.500\nr2,704.000\n", {(0, 1): 12.5, (2,): 704}),
        ("link_id,direction,count\nr1,BA,300\n", {(1,): 300}),
        ("link_id,date,count\nr2,1 May,480\nr2,2 May,520\n", {(2,): 500}),
        ("link_id,count\nr2,480\nr2,520\n", {(2,): 500}),
        ("link_id,day,count\nr2,Mon,480\nr2,Tue,520\nr2,Wed,0\n", {(2,): 500}),
        ("link_id,lane,count\nr2,1,200\nr2,2,300\n", {(2,): 500}),
        ("link_id,count,minutes\nr2,500,60\n", {(2,): 500}),
        ("link_id,start_time,end_time,volume\nr2,07:00,08:00,500\n", {(2,): 500}),
        ("link_id,capacity,lanes,obs_volume\nr1,900,2,\nr2,900,1,500\n", {(2,): 500}),
        (
            "measurement_type,o_zone_id,from_node_id,to_node_id,count,upper_bound_flag\n"
            "link,,b,c,500,false\n",
            {(2,): 500},
        ),
    ],
)
def test_a_table_gives_the_count_of_each_set_of_links(read, text, expected):
    assert by_links(read(text)) == expected


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    ["FROM;TO;COUNT\r\nb;c;480,5\r\nSÜD;B;510\r\n", "From\tTo\tCount\nSüd\tb\t510\nb\tc\t480.5"],
)
def test_separator_encoding_case_and_order_change_nothing(read, text, encoding):
    assert by_links(read(text, encoding=encoding)) == {(0,): 510, (2,): 480.5}


def test_a_count_is_of_its_period_or_of_the_day_and_an_hourly_one_is_scaled(read):
    counts = read("link_id,period,count\nr2,am,900\nr1,all,2000\n", DAY)
    assert by_links(counts) == {(0, 1, 3, 4): 2000, (2,): 900}
    assert counts.hours.tolist() == [3, 2]
    assert by_links(read("link_id,period,count (veh/h)\nr2,AM,450\n", DAY)) == {(2,): 900}


def test_rows_of_one_site_are_held_out_together(read):
    sites = read("from,to,site,count\nSüd,b,A,5\nb,Süd,a,3\nb,c,,5\n").sites
    assert sites[0] == sites[1] != sites[2]


@pytest.mark.parametrize(
    ("text", "network", "cause"),
    [
        ("link_id,count\nr9,5\n", ROADS, "line 2.*r9"),
        ("link_id,count\nr2,-5\n", ROADS, "line 2.*count"),
        ("link_id,count\nr2,\n", ROADS, "blank"),
        ("link_id,name\nr2,x\n", ROADS, "column count"),
        ("link_id,AADT\nr2,5000\n", ROADS, "another length of time"),
        ("link_id,count,hours\nr2,5000,12\n", ROADS, "lasted 12 hours"),
        ("link_id,date,count\nr2,1 May,5\nr2,1 May,6\n", ROADS, "second time"),
        ("link_id,vehicle_type,count\nr2,truck,5\n", ROADS, "truck"),
        ("link_id,count\nr2,500\n", DAY, "column period"),
    ],
)
def test_a_count_that_cannot_be_used_is_refused_with_its_cause(read, text, network, cause):
    with pytest.raises(tollgym.InputError, match=cause):
        read(text, network)


def test_counts_that_look_like_a_whole_days_are_refused():
    with pytest.raises(tollgym.InputError, match="another length of time"):
        tollgym.calibrate(ROADS, {"r1": 8000, "r2": 5200})
