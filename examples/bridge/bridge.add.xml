<additional>
    <!-- The bridge has one lane for both directions, so it is open for half of each minute. -->
    <tlLogic id="Bridge" type="static" programID="one lane" offset="0">
        <phase duration="27" state="G"/>
        <phase duration="3" state="y"/>
        <phase duration="30" state="r"/>
    </tlLogic>
</additional>
