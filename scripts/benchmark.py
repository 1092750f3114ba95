#!/usr/bin/python3
"""The command for bench/benchmark.py."""

from bench.benchmark import main

if __name__ == "__main__":
    main()
