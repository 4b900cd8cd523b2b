"""`python -m fewpass`."""

from fewpass.cli.main import main

main()
