"""The table of random earths in docs/accuracy.md, as Markdown.

python -m benchmarks.picking [--first SEED] [--count N] [--cache FOLDER]

With a cache, the images are kept, and a second run only picks. Empty it when the images change.
"""

import argparse
import pickle
from collections import Counter
from pathlib import Path

import xarray as xr

import dispdask as dd
from testbed.pick_scores import score
from testbed.random_earths import KINDS, Truth, random_site, truth

FIRST_SEED = 9000  # docs/accuracy.md says which seeds had a part in the picker's constants
VISIBLE = "all with ten resolvable frequencies"
SHARES = {
    "Mode 0 off by over 5%": ("wrong", "picks"),
    "The same, in good curves": ("wrong and good", "picks and good"),
    "Resolvable band picked": ("resolvable and picked", "resolvable"),
    "Excited band picked": ("excited and picked", "excited"),
    "Within two deviations": ("within two std", "picks"),
    "Sure mode 1 off by over 5%": ("sure and wrong", "sure of mode 1"),
    "Mode 0 found": ("found", "earths"),
    "Right curves called good": ("right and good", "right"),
}


def imaged(seed: int, cache: Path | None) -> tuple[str, xr.DataArray, Truth]:
    file = cache / f"{seed}.pickle" if cache else None
    if file and file.exists():
        return pickle.loads(file.read_bytes())
    site = random_site(seed)
    image = dd.dispersion_image(site.survey)
    result = site.kind, image, truth(site, image.frequency.values)
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(result))
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=FIRST_SEED)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--cache", type=Path)
    given = parser.parse_args()
    totals: dict[str, Counter[str]] = {kind: Counter() for kind in (*KINDS, "all", VISIBLE)}
    for seed in range(given.first, given.first + given.count):
        kind, image, known = imaged(seed, given.cache)
        counts = score(dd.pick(image, modes=2).isel(position=0), known)
        totals[kind] += counts
        totals["all"] += counts
        if known.resolvable.sum() >= 10:
            totals[VISIBLE] += counts
    print(f"| Earths | {' | '.join(SHARES)} | Mislabelled (and good) |\n{'|---' * (len(SHARES) + 2)}|")
    for kind, total in totals.items():
        shares = " | ".join(f"{total[part] / max(total[whole], 1):.1%}" for part, whole in SHARES.values())
        mislabelled = f"{total['mislabelled']} ({total['mislabelled and good']})"
        print(f"| {kind.capitalize()} ({total['earths']}) | {shares} | {mislabelled} |")
    print(f"\n{totals['all']['picks']:,} of mode 0, {totals['all']['sure of mode 1']:,} sure of mode 1.")


if __name__ == "__main__":
    main()
