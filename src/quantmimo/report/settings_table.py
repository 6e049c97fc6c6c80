"""settings.csv: the codes and gains that a bench script loads, with a row for each chain."""

from collections.abc import Iterable, Iterator

import numpy as np

from quantmimo.link.design import Design
from quantmimo.records import Record


def setting_rows(designs: Iterable[Design]) -> Iterator[Record]:
    """`design` counts the lines of designs.jsonl from zero."""
    for number, design in enumerate(designs):
        codes, gains = design.phase_codes, design.chain_gains_db
        place = {key: design.details.get(key) for key in ("channel_index", "step")}
        first = {"method": design.method, "snr_db": design.snr_db, "design": number, **place}
        chains = max(0 if each is None else len(each) for each in (codes, gains))
        for chain in range(chains):
            row = first | {
                "chain": chain,
                "gain_db": None if gains is None else float(gains[chain]),
            }
            own = np.zeros(0, int) if codes is None else codes[chain]
            yield row | {f"code_{antenna}": code for antenna, code in enumerate(own.tolist())}
