suite:
  name: Trip planner

execution:
  max_workers: 4
  timeout: 120

# Any other key is the suite's own: ${config.trip.city}
trip:
  agents: ../trip-planner
  city: Lisbon
