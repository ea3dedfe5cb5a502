routines:
  start:
    description: Starts some of the trip planner's agents. The runner stops them when the test ends.
    params:
      agents: { type: string, required: true }
      flags: { type: string, default: "" }
    steps:
      - name: Start the agents
        handler: shell
        workdir: ${suite_path}/${config.trip.agents}
        command: meshctl start ${params.agents} ${params.flags} -d

  plan:
    description: Asks for a trip.
    steps:
      - name: Plan a trip
        handler: call
        tool: plan_trip
        args:
          city: ${config.trip.city}
