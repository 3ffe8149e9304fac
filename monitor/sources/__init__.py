"""Where packets come from: SeedLink, Raspberry Shake datagrams and files."""
