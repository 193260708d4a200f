"""The `pulsefeed` command."""


def main() -> None:
    from pulsefeed.cli.app import app  # here, so that worker processes do not import every command

    app()
