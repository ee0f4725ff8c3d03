"""`python -m isotrace`, for when the command is not on the PATH."""

from isotrace.cli.main import main

if __name__ == "__main__":
    main()
