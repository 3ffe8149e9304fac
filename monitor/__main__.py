"""`python -m monitor` is the `onsetd` command."""

from monitor.cli import main

main()
