#!/usr/bin/python3
"""The command for verify/sweep.py."""

from verify.sweep import main

if __name__ == "__main__":
    raise SystemExit(main())
