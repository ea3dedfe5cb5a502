# The whole example: meshctl start examples/trip-planner/mesh.yaml
env:
  MCP_MESH_DISTRIBUTED_TRACING_ENABLED: true

agents:
  - planner.ts
  - path: flights.ts
    replicas: 2
  - weather-pro.ts
  - weather-basic.ts
