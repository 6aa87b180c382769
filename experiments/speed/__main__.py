"""`python -m experiments.speed`."""

from experiments.speed.comparisons import main

if __name__ == "__main__":
    main()
