apiVersion: v2
name: mcp-mesh-agent
description: One agent of a mesh, from an image that you built.
type: application
version: __VERSION__
appVersion: "__VERSION__"
kubeVersion: ">=1.27.0-0"
