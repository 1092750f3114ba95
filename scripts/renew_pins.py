#!/usr/bin/python3
"""The command for verify/pins.py."""

from verify.pins import main

if __name__ == "__main__":
    main()
