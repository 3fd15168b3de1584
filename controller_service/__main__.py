"""`python -m controller_service` is the `fermentd` command."""

from controller_service.cli.app import main

if __name__ == "__main__":
    main()
