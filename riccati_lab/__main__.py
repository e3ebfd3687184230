"""`python -m riccati_lab` is the command `riccati-lab`."""

from riccati_lab._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
