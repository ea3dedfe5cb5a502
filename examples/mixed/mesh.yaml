agents:
  - reporter.ts
  - trends.py
  - readings.ts
