"""``python -m optfir``."""

import sys

from optfir.cli import main

sys.exit(main())
