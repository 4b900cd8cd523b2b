"""`python -m fewpass`."""

from .cli.main import main

main()
