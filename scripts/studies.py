#!/usr/bin/python3
"""The command for verify/studies.py."""

from verify.studies import main

if __name__ == "__main__":
    raise SystemExit(main())
