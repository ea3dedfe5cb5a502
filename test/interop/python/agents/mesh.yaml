agents:
  - provider.py
  - consumer.py
  - { path: skill.py, env: { MCP_MESH_HTTP_PORT: "${PY_A2A_PORT}" } }
  - { path: web.py, env: { MCP_MESH_HTTP_PORT: "${PY_API_PORT}" } }
  - provider.ts
  - consumer.ts
  - skill.ts
