name: The forecast falls back, but flights cannot be done without
tags: [smoke]

pre_run:
  - routine: start
    params: { agents: planner.ts flights.ts weather-basic.ts weather-pro.ts }

test:
  - handler: shell
    command: meshctl stop weather-pro --force
  - routine: plan
    capture: fallback
  - handler: shell
    command: meshctl stop flights --force
  # Flights are required, so this call is meant to fail.
  - routine: plan
    capture: grounded
    ignore_errors: true

assertions:
  - expr: ${jq:captured.fallback:.content[0].text | fromjson | .forecast.source} == 'weather-basic'
  - expr: ${steps.grounded.success} == false
  - expr: ${steps.grounded.stdout} contains 'flights'
