"""`python -m mcengine`."""

from mcengine.cli.main import run

if __name__ == "__main__":
    run()
