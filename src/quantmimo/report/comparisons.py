"""Which runs compare receivers: an exploration, or a sweep's links that differ only in those."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from quantmimo.config.options import power_sets
from quantmimo.files import explored
from quantmimo.files.outcomes import Outcome
from quantmimo.link.hardware.power import PowerModel
from quantmimo.report.ranking import Ranking
from quantmimo.report.runs import RECEIVER_KEYS, Setting
from quantmimo.report.titles import setting_title


class Receivers(NamedTuple):
    link: str  # In words, without the SNR.
    ranking: Ranking
    constants: str  # The name of its power model.

    @classmethod
    def of(
        cls, setting: Setting, candidates: list[list[Outcome]], budget_w: float | None
    ) -> "Receivers":
        constants = dict(setting.config["power"])
        name = constants.pop("name")
        link = setting_title(setting.config, candidates[0][0], with_receiver=False)
        return cls(link, Ranking(candidates, PowerModel(**constants), budget_w), name)

    @property
    def title(self) -> str:
        return f"{self.link}, {self.ranking.at}"

    def verdict(self) -> list[str]:
        others = {name: each for name, each in power_sets().items() if name != self.constants}
        return list(self.ranking.verdict(others))


def compared_receivers(settings: Sequence[Setting], budget_w: float | None) -> Iterator[Receivers]:
    """An exploration keeps its own budget, unless one is given."""
    families = defaultdict(list)
    for setting in settings:
        run = setting.runs[0]
        if run.record.command == "explore":
            budget = budget_w or setting.config["explore"]["budget_w"]
            yield Receivers.of(setting, explored.best_known(run.directory), budget)
        elif "receive_dimensions" in run.outcomes[0].details and "power" in setting.config:
            snrs = frozenset(each.snr_db for each in setting.plainest)
            families[setting.identity_without(RECEIVER_KEYS), snrs].append(setting)
    for family in families.values():
        found = defaultdict(list)
        for setting in family:
            leaders: dict[object, str] = {}
            for outcome in setting.plainest:
                if outcome.method == leaders.setdefault(outcome.architecture, outcome.method):
                    found[setting.title, outcome.architecture].append(outcome)
        is_file = "designs" in family[0].config  # Its designs may be on any channels.
        if budget_w is not None or (len({each for _, each in found}) > 1 and not is_file):
            yield Receivers.of(family[0], list(found.values()), budget_w)
