"""`python -m faslab`."""

from faslab.cli import main

main()
