# Times are short, so that a fault of a few seconds gets an agent evicted, and certificates are renewed meanwhile.
env:
  MCP_MESH_HEALTH_INTERVAL: 1
  DEFAULT_TIMEOUT_THRESHOLD: 3
  HEALTH_CHECK_INTERVAL: 0.5
  MCP_MESH_TLS_TTL: 30
  MCP_MESH_PROPAGATE_HEADERS: x-chaos-call

agents:
  - { path: agent/agent.js, name: driver }
  - { path: agent/agent.js, name: front, replicas: 2 }
  - { path: agent/agent.js, name: middle, replicas: 2 }
  - { path: agent/agent.js, name: back, replicas: 2 }
