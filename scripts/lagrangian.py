#!/usr/bin/python3
"""The command for reference/lagrangian.py."""

from reference.lagrangian import main

if __name__ == "__main__":
    main()
