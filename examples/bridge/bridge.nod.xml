<nodes>
    <node id="Suburb" x="0" y="0"/>
    <node id="Fork" x="400" y="0"/>
    <node id="Bridge" x="1300" y="0" type="traffic_light"/>
    <node id="Bypass" x="1000" y="-1400"/>
    <node id="Join" x="1600" y="0"/>
    <node id="Centre" x="2000" y="0"/>
</nodes>
