"""The `--tiny` flag of every benchmark."""

import argparse


def parse_sizes(parser: argparse.ArgumentParser, **tiny: object) -> argparse.Namespace:
    """Parse the command line. With `--tiny`, the keywords take the place of the defaults."""
    parser.add_argument("--tiny", action="store_true", help="only show that it still runs; the figures mean nothing")
    if parser.parse_args().tiny:
        parser.set_defaults(**tiny)
    return parser.parse_args()
