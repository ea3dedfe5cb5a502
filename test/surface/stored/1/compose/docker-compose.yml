# Written by `meshctl scaffold`. Edit it as you like: a later run changes only what you have not.
name: "tmpjxvgmhbdkj"

services:
  postgres:
    image: postgres:17-alpine
    environment:
      POSTGRES_USER: mesh
      POSTGRES_DB: mesh
      POSTGRES_PASSWORD: ${MESH_POSTGRES_PASSWORD:?run meshctl scaffold to add it to .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, localhost, --username, mesh]
      interval: 5s
      start_period: 60s
    restart: unless-stopped

  registry:
    build:
      context: .
      dockerfile: registry.Dockerfile
    environment:
      DATABASE_URL: postgres://mesh@postgres:5432/mesh
      PGPASSWORD: ${MESH_POSTGRES_PASSWORD:?run meshctl scaffold to add it to .env}
    ports:
      - "127.0.0.1:8000:8000"
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: ["CMD","node","-e","fetch('http://localhost:8000/ready').then((r) => process.exit(r.ok ? 0 : 1))"]
      interval: 5s
      start_period: 60s
    pull_policy: build
    init: true
    read_only: true
    tmpfs: ["/tmp:exec"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 15s
    restart: unless-stopped

  "agent":
    build:
      context: "."
      dockerfile: agent.Dockerfile
    environment:
      HOST: 0.0.0.0
      MCP_MESH_REGISTRY_URL: http://registry:8000
      MCP_MESH_HTTP_PORT: "8080"
    depends_on:
      registry:
        condition: service_healthy
    healthcheck:
      test: ["CMD","node","-e","fetch('http://localhost:8080/livez').then((r) => process.exit(r.ok ? 0 : 1))"]
      interval: 10s
      start_period: 90s
    pull_policy: build
    init: true
    read_only: true
    tmpfs: ["/tmp:exec"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 15s
    restart: unless-stopped

volumes:
  postgres: {}
