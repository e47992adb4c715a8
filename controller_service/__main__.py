"""Lets `python -m controller_service` stand in for the `digester` command."""

from controller_service.cli.main import main

if __name__ == "__main__":
    main()
