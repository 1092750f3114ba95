#!/usr/bin/python3
"""The command for verify/tables.py."""

from verify.tables import main

if __name__ == "__main__":
    main()
