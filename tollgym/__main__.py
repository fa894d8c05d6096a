"""`python -m tollgym` is the `tollgym` command."""

from tollgym.cli.main import main

if __name__ == "__main__":
    main(prog_name="tollgym")
