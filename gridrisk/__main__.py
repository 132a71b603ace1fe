"""`python -m gridrisk`."""

from gridrisk.cli import main

if __name__ == "__main__":
    main()
