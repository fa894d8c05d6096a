<?xml version="1.0" encoding="UTF-8"?>

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="0.00,1400.00" convBoundary="0.00,0.00,2000.00,1400.00" origBoundary="0.00,-1400.00,2000.00,0.00" projParameter="!"/>

    <edge id=":Bridge_0" function="internal">
        <lane id=":Bridge_0_0" index="0" speed="14.00" length="0.10" shape="1300.00,1398.40 1300.00,1398.40"/>
    </edge>
    <edge id=":Bypass_0" function="internal">
        <lane id=":Bypass_0_0" index="0" speed="6.45" length="14.00" shape="995.59,-1.89 997.79,-5.75 1000.00,-7.04 1002.21,-5.75 1004.41,-1.89"/>
        <lane id=":Bypass_0_1" index="1" speed="4.10" length="4.67" shape="998.53,-0.63 999.26,-1.92 1000.00,-2.35 1000.74,-1.92 1001.47,-0.63"/>
    </edge>
    <edge id=":Fork_0" function="internal">
        <lane id=":Fork_0_0" index="0" speed="6.66" length="6.56" shape="394.51,1392.00 396.22,1391.79 397.65,1391.15 398.79,1390.09 399.66,1388.61"/>
        <lane id=":Fork_0_1" index="1" speed="8.19" length="10.31" shape="394.51,1395.20 397.20,1394.87 399.44,1393.87 401.24,1392.20 402.60,1389.87"/>
    </edge>
    <edge id=":Fork_2" function="internal">
        <lane id=":Fork_2_0" index="0" speed="14.00" length="9.50" shape="394.51,1398.40 404.01,1398.40"/>
    </edge>
    <edge id=":Join_0" function="internal">
        <lane id=":Join_0_0" index="0" speed="6.66" length="6.56" shape="1600.34,1388.61 1601.21,1390.09 1602.35,1391.15 1603.78,1391.79 1605.49,1392.00"/>
        <lane id=":Join_0_1" index="1" speed="8.19" length="10.31" shape="1597.40,1389.87 1598.76,1392.20 1600.56,1393.87 1602.80,1394.87 1605.49,1395.20"/>
    </edge>
    <edge id=":Join_2" function="internal">
        <lane id=":Join_2_0" index="0" speed="14.00" length="9.50" shape="1595.99,1398.40 1605.49,1398.40"/>
    </edge>

    <edge id="approach" from="Suburb" to="Fork" priority="-1">
        <lane id="approach_0" index="0" speed="14.00" length="394.51" shape="0.00,1392.00 394.51,1392.00"/>
        <lane id="approach_1" index="1" speed="14.00" length="394.51" shape="0.00,1395.20 394.51,1395.20"/>
        <lane id="approach_2" index="2" speed="14.00" length="394.51" shape="0.00,1398.40 394.51,1398.40"/>
    </edge>
    <edge id="avenue" from="Join" to="Centre" priority="-1">
        <lane id="avenue_0" index="0" speed="14.00" length="394.51" shape="1605.49,1392.00 2000.00,1392.00"/>
        <lane id="avenue_1" index="1" speed="14.00" length="394.51" shape="1605.49,1395.20 2000.00,1395.20"/>
        <lane id="avenue_2" index="2" speed="14.00" length="394.51" shape="1605.49,1398.40 2000.00,1398.40"/>
    </edge>
    <edge id="bridge" from="Bridge" to="Join" priority="-1">
        <lane id="bridge_0" index="0" speed="14.00" length="295.99" shape="1300.00,1398.40 1595.99,1398.40"/>
    </edge>
    <edge id="bypass_east" from="Bypass" to="Join" priority="-1">
        <lane id="bypass_east_0" index="0" speed="17.00" length="1512.82" shape="1004.41,-1.89 1600.34,1388.61"/>
        <lane id="bypass_east_1" index="1" speed="17.00" length="1512.82" shape="1001.47,-0.63 1597.40,1389.87"/>
    </edge>
    <edge id="bypass_west" from="Fork" to="Bypass" priority="-1">
        <lane id="bypass_west_0" index="0" speed="17.00" length="1512.82" shape="399.66,1388.61 995.59,-1.89"/>
        <lane id="bypass_west_1" index="1" speed="17.00" length="1512.82" shape="402.60,1389.87 998.53,-0.63"/>
    </edge>
    <edge id="high_street" from="Fork" to="Bridge" priority="-1">
        <lane id="high_street_0" index="0" speed="14.00" length="895.99" shape="404.01,1398.40 1300.00,1398.40"/>
    </edge>

    <tlLogic id="Bridge" type="static" programID="0" offset="0">
        <phase duration="82" state="G"/>
        <phase duration="3"  state="y"/>
        <phase duration="5"  state="r"/>
    </tlLogic>

    <junction id="Bridge" type="traffic_light" x="1300.00" y="1400.00" incLanes="high_street_0" intLanes=":Bridge_0_0" shape="1300.00,1400.00 1300.00,1396.80 1300.00,1400.00">
        <request index="0" response="0" foes="0" cont="0"/>
    </junction>
    <junction id="Bypass" type="priority" x="1000.00" y="0.00" incLanes="bypass_west_0 bypass_west_1" intLanes=":Bypass_0_0 :Bypass_0_1" shape="1000.00,0.00 1005.88,-2.52 1003.92,-6.33 1001.96,-8.62 1000.00,-9.38 998.04,-8.62 996.08,-6.33 994.12,-2.52">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="Centre" type="dead_end" x="2000.00" y="1400.00" incLanes="avenue_0 avenue_1 avenue_2" intLanes="" shape="2000.00,1390.40 2000.00,1400.00"/>
    <junction id="Fork" type="priority" x="400.00" y="1400.00" incLanes="approach_0 approach_1 approach_2" intLanes=":Fork_0_0 :Fork_0_1 :Fork_2_0" shape="404.01,1400.00 404.01,1396.80 402.84,1396.10 402.71,1395.22 402.87,1394.00 403.32,1392.42 404.07,1390.50 398.19,1387.98 397.32,1389.32 396.75,1389.79 396.09,1390.13 395.35,1390.33 394.51,1390.40 394.51,1400.00">
        <request index="0" response="000" foes="000" cont="0"/>
        <request index="1" response="000" foes="000" cont="0"/>
        <request index="2" response="000" foes="000" cont="0"/>
    </junction>
    <junction id="Join" type="priority" x="1600.00" y="1400.00" incLanes="bypass_east_0 bypass_east_1 bridge_0" intLanes=":Join_0_0 :Join_0_1 :Join_2_0" shape="1605.49,1400.00 1605.49,1390.40 1603.91,1390.13 1603.25,1389.79 1602.68,1389.32 1602.20,1388.72 1601.81,1387.98 1595.93,1390.50 1596.68,1392.42 1597.13,1394.00 1597.29,1395.22 1597.16,1396.10 1596.72,1396.62 1595.99,1396.80 1595.99,1400.00">
        <request index="0" response="000" foes="000" cont="0"/>
        <request index="1" response="000" foes="000" cont="0"/>
        <request index="2" response="000" foes="000" cont="0"/>
    </junction>
    <junction id="Suburb" type="dead_end" x="0.00" y="1400.00" incLanes="" intLanes="" shape="0.00,1400.00 0.00,1390.40"/>

    <connection from="approach" to="bypass_west" fromLane="0" toLane="0" via=":Fork_0_0" dir="r" state="M"/>
    <connection from="approach" to="bypass_west" fromLane="1" toLane="1" via=":Fork_0_1" dir="r" state="M"/>
    <connection from="approach" to="high_street" fromLane="2" toLane="0" via=":Fork_2_0" dir="s" state="M"/>
    <connection from="bridge" to="avenue" fromLane="0" toLane="2" via=":Join_2_0" dir="s" state="M"/>
    <connection from="bypass_east" to="avenue" fromLane="0" toLane="0" via=":Join_0_0" dir="r" state="M"/>
    <connection from="bypass_east" to="avenue" fromLane="1" toLane="1" via=":Join_0_1" dir="r" state="M"/>
    <connection from="bypass_west" to="bypass_east" fromLane="0" toLane="0" via=":Bypass_0_0" dir="l" state="M"/>
    <connection from="bypass_west" to="bypass_east" fromLane="1" toLane="1" via=":Bypass_0_1" dir="l" state="M"/>
    <connection from="high_street" to="bridge" fromLane="0" toLane="0" via=":Bridge_0_0" tl="Bridge" linkIndex="0" dir="s" state="O"/>

    <connection from=":Bridge_0" to="bridge" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":Bypass_0" to="bypass_east" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":Bypass_0" to="bypass_east" fromLane="1" toLane="1" dir="l" state="M"/>
    <connection from=":Fork_0" to="bypass_west" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":Fork_0" to="bypass_west" fromLane="1" toLane="1" dir="r" state="M"/>
    <connection from=":Fork_2" to="high_street" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":Join_0" to="avenue" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":Join_0" to="avenue" fromLane="1" toLane="1" dir="r" state="M"/>
    <connection from=":Join_2" to="avenue" fromLane="0" toLane="2" dir="s" state="M"/>

</net>
