# What the vendor answers under --mock-llm. The first reply that fits is given.
replies:
  - when: { user: Oslo }
    call: search_flights
    args: { city: Oslo }
  - when: { tool_result: true }
    say: "I found this: ${tool_result}"
