"""Lets `python -m surveyblend` run the command line."""

from surveyblend.cli import main

if __name__ == "__main__":
    main()
