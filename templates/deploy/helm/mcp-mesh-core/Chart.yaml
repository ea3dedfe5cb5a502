apiVersion: v2
name: mcp-mesh-core
description: A mesh's registry and its database, and optionally Redis, Tempo and Grafana.
type: application
version: __VERSION__
appVersion: "__VERSION__"
kubeVersion: ">=1.27.0-0"
