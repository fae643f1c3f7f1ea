"""Fill numba's cache on disk by running each of the paper's methods once."""

import pqnm
from pqnm import paper


def main() -> None:
    for delta in paper.DELTAS:
        for method in paper.METHODS:
            pqnm.multistart(paper.instance(delta), paper.starts(1), method=method, **paper.SETTINGS)


if __name__ == "__main__":
    main()
