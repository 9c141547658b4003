"""Measure speed and memory. Run it on a quiet machine."""

import argparse

from benchmarks import peer, scale, speed

STUDIES = {
    study.__name__: study
    for study in (
        *(
            speed.baseline,
            speed.vectors,
            speed.avx2,
            speed.formulas,
            speed.threads,
            speed.networks,
            speed.trout,
            speed.genes,
            speed.ipm,
            speed.uncertain,
        ),
        *(scale.scale, scale.tables, scale.histories, scale.startup),
        peer.cdmetapop,
        peer.large_import,
    )
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of: {', '.join(STUDIES)}")
names = parser.parse_args().studies
for unknown in set(names).difference(STUDIES):
    parser.error(f"{unknown} is not a study. Choose from: {', '.join(STUDIES)}.")
for name in names or STUDIES:
    print(f"[{name}]", flush=True)
    STUDIES[name]()
