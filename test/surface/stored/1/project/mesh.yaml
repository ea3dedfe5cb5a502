env:
  SETTING: from the stack file

agents:
  - path: agent.ts
    name: kept
    replicas: 1
