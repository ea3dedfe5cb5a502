name: The provider with the preferred tag wins

pre_run:
  - routine: start
    params: { agents: planner.ts flights.ts weather-basic.ts weather-pro.ts }

test:
  - routine: plan

assertions:
  - expr: ${jq:.content[0].text | fromjson | .forecast.source} == 'weather-pro'
