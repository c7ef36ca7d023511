"""`python -m daemon` is the `sounderd` command."""

from daemon.cli import main

main()
