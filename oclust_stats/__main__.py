"""Run the command as ``python -m oclust_stats``."""

import sys

from oclust_stats.cli import main

if __name__ == "__main__":
    sys.exit(main())
