<routes>
    <vType id="bus" vClass="bus"/>
    <flow id="cars" from="approach" to="avenue" begin="0" end="900" vehsPerHour="1600" departLane="best"/>
    <flow id="buses" type="bus" begin="0" end="900" period="300">
        <route edges="approach high_street bridge avenue"/>
    </flow>
</routes>
