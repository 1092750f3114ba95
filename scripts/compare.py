#!/usr/bin/python3
"""The command for verify/compare.py."""

from verify.compare import main

if __name__ == "__main__":
    raise SystemExit(main())
