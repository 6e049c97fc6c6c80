"""What `design` is asked, on the command line or in Python, and the evaluation that answers it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from quantmimo import limits
from quantmimo.config.groups import pilot_settings
from quantmimo.config.scenarios import (
    checked_scenario,
    impairment_record,
    require_plain_interferers,
)
from quantmimo.config.settings import HARDWARE_OPTIONS
from quantmimo.designers.interface import Designer
from quantmimo.detection.stage import Detection, configured_detection
from quantmimo.errors import InputError, QuantmimoWarning, require_whole
from quantmimo.evaluation.draws import Draws
from quantmimo.evaluation.loop import Evaluation, Method
from quantmimo.evaluation.methods import baseline_methods, searching, users_methods
from quantmimo.link.adc import Adcs, count_of, levels_of, mixed_levels
from quantmimo.link.band import Band, Used, band_of
from quantmimo.link.carrier_order import Order
from quantmimo.link.channel_models import Rayleigh, drawn_stack
from quantmimo.link.channels import checked_stack
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.hardware.power import PowerModel
from quantmimo.link.interference import USUAL_INR_DB, Interferers, at_power
from quantmimo.link.knowledge import ChannelKnowledge
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.link.objectives import Goal
from quantmimo.link.scenario import Scenario
from quantmimo.rate.scored import Scoring
from quantmimo.rate.scoring import DEFAULT_SAMPLES
from quantmimo.records import Record, plain

if TYPE_CHECKING:
    from quantmimo.training.checkpoints import Checkpoint
    from quantmimo.training.module import CoTraining

# Where a rate has no closed form: samples for all designs together, and the range for each.
SCORING_BUDGET, SCORING_SAMPLES = 2**27, (2**17, 2**24)
STEPS = 40


@dataclass(frozen=True)
class Request:
    """The options mirror the config keys. Hardware that is not given is the checkpoint's, or free.

    Args:
        adc_count, adc_levels, adc_bits: Real ADCs and their size; by default four of one bit.
            `adc_bits` may list them by ADC, as `input_order` may by user.
        adc_thresholds: "free" or "uniform".
        receiver, phase_bits: "free", "digital" or "phase_shifters"; the shifters' resolution.
        connection: Of phase shifters: "full", or "partial" for subarrays.
        input, input_order, input_shaping: "free" or "qam"; its points, and if it may be shaped.
        input_power_control: With QAM, whether a user may send less than its share.
        objective: "sum", the joint rate; or of the users' own rates, "min" or "proportional".
        impairment: The name of one of ours, or its config.
        power: The constants of the power model.
        error_variance: The channels are estimates, and designs maximise the mean over this error.
        relative_error: That variance is a share of each user's own mean |h|^2.
        estimates: One for each channel. Designs are made for these, and scored on the channels.
        interferers: J [n_r, count], or one for each channel: y = H x + J s + n, for a Gaussian s.
        interference_count: Or so many Rayleigh ones.
        inr_db: Scales each interferer to this power over the noise. Drawn ones have 10 by default.
        drift, steps: Each channel drifts, and has a design for each of `steps` (by default 40).
        checkpoint, refine: A policy's file or "pretrained", and whether ascent follows it.
        effort: Multiplies the work of search or of refinement.
        baselines: Names such as "nulling" or "best_classical". Their designs follow ours.
        designers: Your own, by name. Their designs follow ours.
        detection: Also measure error rates: "uncoded", "ldpc", or a `Detection`.
        scoring: "thorough"; "quick", for the mean over a stack; or "none", to leave out the rates.
        adaptation: "pilots", or a dict of that group's keys. The channels are then the truth, and
            the closed loop is told estimates of them. For a testbed of your own, see `adapt`.
        subcarriers, used, null_dc: For a wideband link. Channels and estimates are then responses
            [carriers, n_r, n_t], or stacks of them, over all or the used subcarriers. Interferers
            are one flat matrix, or a stack of responses.
        order: Of those carriers: "centred" on DC, or "fft". None is centred or as `used` lists
            them, unless they look otherwise.
        seed: Fixes every result.
    """

    channels: ArrayLike
    snr_db: float | Sequence[float]
    _: KW_ONLY
    adc_count: int | None = None
    adc_levels: int | None = None
    adc_bits: int | Sequence[int] | None = None
    adc_thresholds: str | None = None
    receiver: str | None = None
    phase_bits: int | None = None
    connection: str | None = None
    input: str | None = None
    input_order: int | Sequence[int] | None = None
    input_shaping: bool | None = None
    impairment: str | Record | None = None
    power: PowerModel | None = None
    error_variance: float = 0.0
    drift: float = 0.0
    steps: int | None = None
    checkpoint: "str | Path | CoTraining | None" = None
    refine: bool = True
    effort: float = 1.0
    designers: Mapping[str, Designer] | None = None
    detection: Detection | str | None = None
    seed: int = 0
    baselines: Sequence[str] = ()
    relative_error: bool = False
    estimates: ArrayLike | None = None
    interferers: ArrayLike | None = None
    interference_count: int = 0
    inr_db: float | None = None
    objective: Goal | None = None
    input_power_control: bool | None = None
    scoring: Scoring = "thorough"
    adaptation: str | Mapping[str, Any] | None = None
    subcarriers: int | None = None
    used: Used | None = None
    null_dc: bool = False
    order: Order | None = None

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items())[2:]:
            object.__setattr__(self, name, plain(value))

    @property
    def snrs_db(self) -> list[float]:
        try:
            (_,) = (snrs := np.atleast_1d(np.asarray(self.snr_db, dtype=float))).shape
        except (TypeError, ValueError) as error:
            raise InputError(
                f"snr_db must be a number or a list, not {self.snr_db!r:.60}."
            ) from error
        return snrs.tolist()

    @property
    def band(self) -> Band | None:
        if self.subcarriers is None and self.order is not None:
            raise InputError("order has no effect without subcarriers: remove it.")
        return band_of(self.subcarriers, self.used, self.null_dc)

    def _in_columns(self, channels: ArrayLike) -> ArrayLike:
        if (band := self.band) is None:
            return channels
        response = np.asarray(channels)
        if response.ndim not in (3, 4) or response.dtype.kind not in "iufc":
            raise InputError("A wideband channel is a response [carriers, n_r, n_t], or a stack.")
        return band.columns(band.of_carriers(response, self.order))

    def scenario(self) -> tuple[Scenario, "Checkpoint | None"]:
        """The checked link, and the checkpoint if there is one."""
        snrs, saved = self.snrs_db, None
        are_finite = all(0 <= spread < np.inf for spread in (self.error_variance, self.drift))
        if not (are_finite and 0 < self.effort <= 1000 and snrs):
            raise InputError(
                "Give an SNR, a finite error_variance and drift >= 0, and an effort in (0, 1000]."
            )
        if self.relative_error and not self.error_variance:
            raise InputError("relative_error has no effect without error_variance: remove it.")
        if not self.refine and self.checkpoint is None:
            raise InputError("refine has no effect without a checkpoint: remove it.")
        if self.scoring not in get_args(Scoring):
            raise InputError(f"scoring must be thorough, quick or none, not {self.scoring!r}.")
        if self.steps is not None and not self.drift:
            raise InputError("steps has no effect without drift: remove it.")
        require_whole("seed", self.seed, 0, 2**256)
        hardware, usual, objective = self._hardware(), Adcs(4, 2), self.objective or "sum"
        faults = Miscalibration.of(hardware.get("impairment"))
        hardware |= {"impairment": None} if faults else {}
        if self.checkpoint is not None:
            from quantmimo.evaluation import trained  # Imports torch, which search does without.

            saved, hardware = trained.opened(self.checkpoint, hardware, snrs)
            usual = usual if saved.is_general else saved.settings.adc.build()
            objective = self.objective or saved.settings.objective
            faults = saved.settings.miscalibration if self.impairment is None else faults
            if objective != saved.settings.objective and not self.refine:
                raise InputError(
                    f"{saved.path} was trained for objective={saved.settings.objective}: remove "
                    "objective, or set refine=true to climb this one from its designs."
                )
        levels = levels_of(self.adc_levels, self.adc_bits)
        scenario = checked_scenario(
            self._in_columns(self.channels),
            snrs,
            Hardware.from_record(hardware | {"impairment": None}),
            count_of(self.adc_count, self.adc_bits),
            usual if levels is None else Adcs(usual.count, levels),
            knowledge=ChannelKnowledge(self.error_variance, self.relative_error),
            estimates=None if self.estimates is None else self._in_columns(self.estimates),
            interferers=self._interferers(),
            impairment=hardware.get("impairment"),
            drift=self.drift,
            objective=objective,
            miscalibration=faults,
            band=self.band,
        )
        return scenario, saved

    def evaluation(self, folder: Path | None = None) -> Evaluation:
        """Search, the checkpoint or the closed loop, beside its rivals. It checks all input first.

        `folder` keeps what is measured on a user's testbed.
        """
        (scenario, saved), snrs, testbed = self.scenario(), self.snrs_db, None
        steps = (STEPS if self.steps is None else self.steps) if self.drift else 0
        require_whole("steps", steps, int(self.drift > 0), limits.MAX_SIZE)
        loop = None if self.adaptation in (None, "none") else pilot_settings(self.adaptation)
        has_estimates = self.error_variance or self.estimates is not None
        if (
            loop is not None
            and loop.sweep
            and has_estimates
            and not (self.baselines or self.designers)
        ):
            raise InputError("A sweep uses no estimate: remove error_variance and estimates.")
        if loop is not None:
            from quantmimo.evaluation import closed_loop  # Imports torch.

            scenario = scenario if saved is None else saved.fitted(scenario)
            agent = None if saved is None else saved.agent_for(scenario.adcs, scenario.hardware)
            testbed = closed_loop.configured_testbed(loop)
            methods = closed_loop.loop_methods(
                loop, scenario, agent, self.effort, self.seed, folder
            )
        elif saved is None:
            methods = [searching(scenario, self.effort)._replace(compared=True)]
        else:
            from quantmimo.evaluation import trained

            ours, scenario = trained.policy_method(saved, scenario, self.effort * self.refine)
            methods = [ours._replace(compared=True)]
        is_hidden = self.estimates is None and (loop is None or testbed is not None)
        methods += self._baselines(scenario, methods[0].label, is_hidden)
        methods += users_methods(self.designers or {}, scenario, methods)
        count = len(scenario.pool) * len(snrs) * max(1, steps)
        samples = int(np.clip(SCORING_BUDGET // count, *SCORING_SAMPLES))
        if scenario.impairment or not scenario.hardware.is_free:
            samples = min(samples, DEFAULT_SAMPLES)
        draws = Draws(scenario, len(scenario.pool), self.seed, steps)
        detection = self.detection
        if isinstance(detection, str):
            detection = configured_detection({"name": detection})
        power = self.power or PowerModel()
        return Evaluation(
            draws, snrs, methods, power, samples, is_hidden, detection, self.scoring, testbed
        )

    def _baselines(self, scenario: Scenario, own_label: str, is_hidden: bool) -> list[Method]:
        """Without the search that is run anyway, and any that needs the hidden truth."""
        names = [self.baselines] if isinstance(self.baselines, str) else list(self.baselines)
        found = baseline_methods(names, scenario, self.effort, self.seed)
        if found.left_out and not found.methods:
            raise InputError(f"baselines has no effect: {found.refusal}.", fix=["~baselines"])
        for name, reason in found.left_out.items():
            warnings.warn(f"Leaving out {name}: {reason}.", QuantmimoWarning, stacklevel=1)
        fitting = [each for each in found.methods if not (is_hidden and each.informed)]
        return [each for each in fitting if each.label != own_label]

    def _interferers(self) -> ArrayLike | None:
        """A stack, in the band's columns."""
        require_whole("interference_count", self.interference_count, 0, limits.MAX_INTERFERERS)
        is_drawn, is_given = self.interference_count > 0, self.interferers is not None
        if is_drawn == is_given and (is_drawn or self.inr_db is not None):
            raise InputError("Give either interferers or interference_count; inr_db needs one.")
        if not (is_drawn or is_given):
            return None
        if self.inr_db is not None and not -np.inf < self.inr_db <= limits.MAX_INR_DB:
            raise InputError(f"inr_db must be at most {limits.MAX_INR_DB:g}, not {self.inr_db}.")
        band = self.band
        used = 1 if band is None else band.used
        stack = checked_stack(self._in_columns(self.channels), used=used)
        if is_drawn:
            is_complex = np.iscomplexobj(stack)
            inr_db = USUAL_INR_DB if self.inr_db is None else self.inr_db
            model = Interferers(Rayleigh(is_complex), is_complex, inr_db)
            shape = len(stack), stack.shape[1], self.interference_count
            return drawn_stack(model, shape, is_complex, self.seed, band)
        given = np.asarray(self.interferers)
        advice = "give the shape [1, n_r, count], or else [channels, n_r, 1]"
        if band is not None:
            advice = "give responses [1, carriers, n_r, count], or [channels, carriers, n_r, 1]"
        require_plain_interferers(given.shape, len(stack), stack.shape[1], advice)
        given = given[:, None] if given.ndim == 1 else given
        if band is not None and given.ndim == 2:
            given = np.broadcast_to(given, (band.used, *given.shape))
        columns = checked_stack(self._in_columns(given), True, used)
        if self.inr_db is None:
            return columns
        if band is None:
            return at_power(columns[:, None], self.inr_db)[:, 0]
        return band.columns(at_power(band.response(columns), self.inr_db))

    def _hardware(self) -> Record:
        """Those keys of a hardware record that were given, and the impairment if it was."""
        asked = {
            option.removeprefix("adc_").removeprefix("input_"): getattr(self, option)
            for option in HARDWARE_OPTIONS
            if getattr(self, option) is not None
        }
        if levels := mixed_levels(self.adc_bits):
            asked["mixed_levels"] = levels
        is_named = isinstance(self.impairment, str)
        return asked | ({"impairment": impairment_record(asked["impairment"])} if is_named else {})
