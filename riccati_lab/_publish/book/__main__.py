"""Write the book to build/book. With --student, it holds no solution."""

import argparse
import sys
from pathlib import Path

from riccati_lab._publish.book.site import build
from riccati_lab._publish.hosting import COLAB_BRANCH, Hosting


def main() -> int:
    parser = argparse.ArgumentParser(prog="make book", description=__doc__)
    parser.add_argument("--student", action="store_true", help="leave the solutions out")
    parser.add_argument("--out", type=Path, default="build/book", help="(default: build/book)")
    parser.add_argument(
        "--url",
        default="",
        metavar="ADDRESS",
        help="where the book will be; chapters install from it",
    )
    parser.add_argument(
        "--repository", default="", metavar="OWNER/NAME", help="on GitHub, for Colab and Binder"
    )
    options = parser.parse_args()
    try:
        build(options.out, options.student, Hosting(options.url, options.repository))
    except (ValueError, OSError) as error:
        print(f"make book: {error}", file=sys.stderr)
        return 1
    print(f"Open {options.out / 'index.html'}")
    if options.repository:
        notebooks = options.out / "downloads"
        print(f"Colab needs the notebooks of {notebooks} on the branch {COLAB_BRANCH}.")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
