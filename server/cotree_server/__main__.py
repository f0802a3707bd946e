"""`python -m cotree_server`: a server with a flag for each setting. It prints its address."""

import argparse
import sys
from dataclasses import fields
from typing import Any

from cotree_server import Settings, SetupError, serve


def main() -> None:
    parser = argparse.ArgumentParser("python -m cotree_server", argument_default=argparse.SUPPRESS)
    for setting in fields(Settings):
        kind = setting.metadata["type"]
        how: dict[str, Any] = {"action": "store_true"} if kind is bool else {"type": kind}
        text = f"{setting.metadata['help']} [{setting.metadata['env']}]"
        parser.add_argument("--" + setting.name.replace("_", "-"), help=text, **how)
    try:
        settings = Settings.from_environment(**vars(parser.parse_args()))
        serve(settings, lambda address: print(address, flush=True))
    except SetupError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
