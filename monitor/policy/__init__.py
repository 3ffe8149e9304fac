"""Messages and snapshots in; alerts, recorder orders and health out. No I/O, no clock."""
