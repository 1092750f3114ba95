#!/usr/bin/python3
"""The command for verify/mixed.py."""

from verify.mixed import main

if __name__ == "__main__":
    raise SystemExit(main())
