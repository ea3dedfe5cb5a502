name: A trace holds the planner's calls

pre_run:
  - routine: start
    params: { agents: planner.ts flights.ts weather-pro.ts, flags: --dte }

test:
  - routine: plan
  # Each agent sends its spans in its own time.
  - name: Wait for the trace to be whole
    handler: shell
    timeout: 30
    command: |
      whole() { [[ $1 == *flights* && $1 == *weather-pro* && $1 == *plan_trip* ]]; }
      until whole "$(meshctl trace)"; do :; done
  - handler: http
    url: ${registry_url}/trace/search?operation=plan_trip

assertions:
  - expr: ${json:$.traces} length == 1
  - expr: ${json:$.traces[0].success} == true
  - expr: ${jq:.traces[0].agents | sort | join(" ")} == 'flights planner weather-pro'
