name: The planner is given flights and the weather
tags: [smoke]

pre_run:
  - routine: start
    params: { agents: planner.ts flights.ts weather-basic.ts }

test:
  - routine: plan
    capture: trip
  - name: Ask the registry
    handler: http
    url: ${registry_url}/agents

assertions:
  - expr: ${jq:captured.trip:.content[0].text | fromjson | .flight.euros} == 89
    message: The cheapest flight is chosen
  - expr: ${jq:captured.trip:.content[0].text | fromjson | .forecast.summary} contains '${config.trip.city}'
  - expr: ${json:$.agents} length == 3
  - expr: ${jq:.agents[] | select(.name == "planner") | .dependencies_resolved} == 2
