#!/usr/bin/python3
"""The command for verify/same_results.py."""

from verify.same_results import main

if __name__ == "__main__":
    raise SystemExit(main())
