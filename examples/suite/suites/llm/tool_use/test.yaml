name: A model looks up flights through the mesh
tags: [llm]

pre_run:
  - routine: start
    params:
      agents: flights.ts "${uc_artifacts}/claude.ts" "${uc_artifacts}/concierge.ts"

test:
  - handler: call
    tool: advise
    args:
      question: Which is the cheapest flight to Oslo?

assertions:
  - expr: ${jq:.content[0].text} contains 'MX331'
    message: Only the flights agent knows this number
