"""Print every figure of docs/papers.md, and draw its pictures."""

import argparse
from pathlib import Path

from benchmarks.papers import dimitrova, dochain, neria, rincon
from controller_service.studies.plots import save

PAPERS = {"dimitrova": dimitrova, "dochain": dochain, "rincon": rincon, "neria": neria}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--only", choices=PAPERS, help="one paper, by its first author")
    parser.add_argument(
        "--images", type=Path, default=Path(__file__).parents[2] / "docs" / "img", metavar="FOLDER"
    )
    arguments = parser.parse_args()
    arguments.images.mkdir(parents=True, exist_ok=True)
    for paper in [PAPERS[arguments.only]] if arguments.only else PAPERS.values():
        print(paper.__doc__)
        for found in paper.report():
            if not isinstance(found, str):
                name, figure = found
                save(figure, found := arguments.images / f"papers-{name}.png")
            print(f"  {found}", flush=True)


if __name__ == "__main__":
    main()
