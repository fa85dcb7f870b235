"""The `koura` command."""

import sys

from koura.crashes import report_crash


def main() -> None:
    try:
        from koura import cli
    except Exception:  # as with a broken install
        sys.exit(report_crash())
    cli.main()


if __name__ == "__main__":
    main()
