"""`python -m l1ctl` is the `l1ctl` command."""

from l1ctl.cli.main import main

main()
