"""`quantmimo explore`"""

import warnings
from dataclasses import replace

from quantmimo.commands.design import without_training_keys
from quantmimo.commands.job import Job
from quantmimo.commands.results import say_ranking, say_where, write_report_of
from quantmimo.config.architectures import architectures, filling_the_budget
from quantmimo.config.checking import validated
from quantmimo.config.idle_keys import explore_rules, require_effect, require_true_of_file
from quantmimo.config.scenarios import given_arrays
from quantmimo.config.settings import ExploreSettings
from quantmimo.errors import InputError, QuantmimoWarning
from quantmimo.evaluation.exploring import Exploration
from quantmimo.files import explored
from quantmimo.files.journal import Journal
from quantmimo.link.design import Design
from quantmimo.link.hardware.architecture import Architecture
from quantmimo.report.ranking import Ranking
from quantmimo.report.runs import Run
from quantmimo.runtime.compiled import thread_count
from quantmimo.runtime.progress import progress_bar

MOST_ARCHITECTURES = 2000


def run(job: Job) -> float:
    settings = validated(ExploreSettings, without_training_keys(job))
    job.prepare(settings)
    require_effect(settings, job.binding, explore_rules(settings), job.sweep is not None)
    arrays = given_arrays(settings, settings.scenario.draws)
    exploration = Exploration(settings, arrays, job.directory, thread_count())
    tried = _buildable(job, exploration)
    job.accept()
    job.claim(settings, settings.channel_files)
    job.occupy()
    (job.directory / explored.FOLDER).mkdir(exist_ok=True)
    with progress_bar(f"Exploring {len(tried)} architectures", " steps", None, 0, True) as bar:
        exploration = replace(exploration, on_piece=lambda _: bar.update())
        exploration.run(tried)
        designs = _best_designs(exploration)
    Journal(job.directory, keep_designs=True).append(designs, len(arrays.channels))
    setting = write_report_of(job, Run.of(job.directory, job.record, designs))
    say_ranking([setting], None)
    say_where(job)
    return setting.runs[0].mean_rate


def _buildable(job: Job, exploration: Exploration) -> list[Architecture]:
    """Those that this link can have. It is refused if none can, or if none is within the budget."""
    settings, channels = exploration.settings, exploration.arrays.channels
    size = channels.shape[1], channels.shape[2] // settings.ofdm.build().used
    listed = architectures(settings.explore, *size)
    listed += filling_the_budget(settings, size[0], exploration.is_complex)
    if len(listed) > MOST_ARCHITECTURES:
        raise InputError(
            f"That is {len(listed):,} architectures: list at most {MOST_ARCHITECTURES:,}."
        )
    watts: dict[Architecture, float] = {}
    reasons: dict[str, InputError] = {}
    for each in listed:
        try:
            evaluation = exploration.evaluation(each)
        except InputError as error:
            reasons.setdefault(each.kind, error)
            continue
        link = evaluation.draws.scenario
        given = link.hardware.combiner, link.adcs, link.antennas[0], link.is_complex
        watts[each] = evaluation.power.watts(*given)
    if not watts:
        raise next(iter(reasons.values()))
    require_true_of_file(settings, job.binding, link)
    for kind, reason in reasons.items():
        warnings.warn(f"Leaving out some {kind}: {reason}", QuantmimoWarning, stacklevel=1)
    cheapest, budget = min(watts, key=watts.__getitem__), settings.explore.budget_w
    if budget is not None and watts[cheapest] > budget:
        raise InputError(
            f"Nothing is within {budget:g} W. The cheapest is {cheapest}, at "
            f"{watts[cheapest]:.3g} W: raise explore.budget_w, or list fewer explore.chains."
        )
    return list(watts)


def _best_designs(exploration: Exploration) -> list[Design]:
    """A screened rate may lead once the thorough ones are in. It then gets a thorough one too."""
    settings = exploration.settings
    while True:
        candidates = explored.best_known(exploration.directory)
        best = Ranking(candidates, settings.power.build(), settings.explore.budget_w).rows[0]
        designs = exploration.designs(best["architecture"])
        if best["stage"] == explored.THOROUGH:
            return designs
