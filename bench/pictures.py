"""Draw the pictures of the README and the tutorial, and write the output that the README quotes.

python bench/pictures.py
"""

import numpy as np
from report import DOCS, rewrite

import hetcp_jax as hc


def main() -> None:
    macro = hc.read_table(DOCS.parent / "examples" / "us_macro.csv")

    found = hc.segment(macro["realint"])
    found.plot().savefig(DOCS / "images" / "real-rate.png")
    rewrite(DOCS.parent / "README.md", {"example": f"```text\n{found}\n```"})

    growth = 100 * np.log(macro["realgdp"]).diff()
    hc.variance_test(growth[:"2006"]).plot().savefig(DOCS / "images" / "growth.png")


if __name__ == "__main__":
    main()
