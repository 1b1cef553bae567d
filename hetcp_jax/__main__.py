"""`python -m hetcp_jax` is the same as `hetcp`."""

import sys

from hetcp_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
