#!/usr/bin/python3
"""The command for figures/method.py."""

from figures.method import main

if __name__ == "__main__":
    main()
