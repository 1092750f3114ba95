#!/usr/bin/python3
"""The command for verify/ablate.py."""

from verify.ablate import main

if __name__ == "__main__":
    main()
