<!-- After a change, run: netconvert -n bridge.nod.xml -e bridge.edg.xml -o bridge.net.xml -->
<edges>
    <edge id="approach" from="Suburb" to="Fork" numLanes="3" speed="14"/>
    <edge id="high_street" from="Fork" to="Bridge" numLanes="1" speed="14"/>
    <edge id="bridge" from="Bridge" to="Join" numLanes="1" speed="14"/>
    <edge id="bypass_west" from="Fork" to="Bypass" numLanes="2" speed="17"/>
    <edge id="bypass_east" from="Bypass" to="Join" numLanes="2" speed="17"/>
    <edge id="avenue" from="Join" to="Centre" numLanes="3" speed="14"/>
</edges>
