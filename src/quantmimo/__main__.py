"""`python -m quantmimo`"""

import sys

from quantmimo.cli import main

sys.exit(main())
