name: The mesh works over mutual TLS, and not without it

pre_run:
  - routine: start
    params: { agents: planner.ts flights.ts, flags: --tls-auto }

test:
  - routine: plan
    capture: trip
  - handler: shell
    command: meshctl list --json
    capture: agents
  - name: Try plain HTTP
    handler: http
    url: ${registry_url}/agents
    capture: plain
    ignore_errors: true

assertions:
  - expr: ${jq:captured.trip:.content[0].text | fromjson | .flight.number} == 'MX210'
  - expr: ${jq:captured.agents:[.agents[].endpoint | select(startswith("https://"))]} length == 2
  - expr: ${steps.plain.success} == false
