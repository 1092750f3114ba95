#!/usr/bin/python3
"""The command for figures/paper_figures.py."""

from figures.paper_figures import main

if __name__ == "__main__":
    main()
