"""`python -m benchmarks`."""

from benchmarks.comparisons import main

if __name__ == "__main__":
    main()
