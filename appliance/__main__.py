import sys


def main() -> None:
    try:
        from appliance.cli import main as command
    except KeyboardInterrupt:  # Before the command could take it over.
        sys.exit(130)
    command.main()


if __name__ == "__main__":
    main()
