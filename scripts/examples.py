#!/usr/bin/python3
"""The command for figures/examples.py."""

from figures.examples import main

if __name__ == "__main__":
    main()
