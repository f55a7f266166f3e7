"""``python -m optfir``."""

import sys

from optfir.cli import main

if __name__ == "__main__":
    sys.exit(main())
