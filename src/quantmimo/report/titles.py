"""Words for a link, from what was run and not from what it was called."""

from collections.abc import Sequence
from pathlib import Path

from quantmimo.errors import InputError
from quantmimo.files.outcomes import Outcome
from quantmimo.link.band import Band
from quantmimo.link.hardware.hardware import Hardware
from quantmimo.link.interference import USUAL_INR_DB
from quantmimo.link.miscalibration import Miscalibration
from quantmimo.records import Config

OUR_SCENARIOS = (
    "custom",
    "mimo",
    "siso",
    "noisy_csi",
    "time_varying",
    "rayleigh",
    "mmwave",
    "uplink",
    "cdl",
    "umi",
    "uma",
)
MOST_LISTED = 16
ALL_FREE: Config = {
    "receiver": {"name": "free"},
    "input": {"name": "free"},
    "adc": {"thresholds": "free"},
    "scenario": {"complex": False},
}


def channel_title(config: Config) -> list[str]:
    """A scenario of the user's own keeps its name, in front."""
    scenario = config["scenario"]
    own = [scenario["name"]] * (scenario["name"].lower() not in OUR_SCENARIOS)
    if file := config["channel"]["file"]:
        return [*own, Path(file).name]
    size = "complex " * scenario["complex"]
    size += f"{scenario['receive_antennas']}x{scenario['transmit_antennas']}"
    if scenario["model"]:
        kind = scenario["model"]["_target_"].rpartition(".")[2]
    elif scenario["profile"]:
        kind = f"CDL-{scenario['profile']}"
    elif scenario["cell"]:
        kind = f"UM{scenario['cell'][-1]}" + " with path loss" * scenario["path_loss"]
    elif scenario["paths"]:
        kind = f"{scenario['paths']}-path mmWave"
    else:
        kind = "Rayleigh" if scenario["fading"] else "identity"
    spread = [f"gains spread over {scenario['spread_db']:g} dB"] * bool(scenario["spread_db"])
    return [*own, f"{size} {kind}{_senders(config)}", *spread]


def _senders(config: Config) -> str:
    """Whether the transmit antennas are separate users or one terminal's, where the keys tell."""
    scenario = config["scenario"]
    if scenario["transmit_antennas"] == 1 or scenario["model"] or not scenario["fading"]:
        return ""
    is_one = scenario["profile"] or (scenario["paths"] and not scenario["separate_users"])
    # A free input is one codeword over all the antennas.
    is_one = is_one or config["input"]["name"] == "free"
    return " from one terminal" if is_one else " with separate users"


def band_title(config: Config) -> list[str]:
    ofdm, scenario = config["ofdm"], config["scenario"]
    if not (count := ofdm["subcarriers"]):
        return []
    band = Band.of(count, ofdm["used"], ofdm["null_dc"])
    used = f"{band.used} of " * (band.used < count)
    has_delays = scenario["paths"] or scenario["profile"] or scenario["cell"]
    has_delays = has_delays or config["channel"]["delays"]
    return [f"{used}{count} subcarriers" + f" of {ofdm['spacing_khz']:g} kHz" * bool(has_delays)]


def stated_inr_db(config: Config) -> float | None:
    """Each interferer's power over the noise. None without any, or if a file's keep their own."""
    interference = config.get("interference", {})
    if not (interference.get("count") or interference.get("file")):
        return None
    is_usual = interference["count"] and interference["inr_db"] is None
    return USUAL_INR_DB if is_usual else interference["inr_db"]


def receiver_title(config: Config) -> str:
    bits = config["receiver"].get("phase_bits")
    wiring = " on subarrays" * (config["receiver"].get("connection") == "partial")
    return f"{bits}-bit " * bool(bits) + config["receiver"]["name"].replace("_", " ") + wiring


def adc_title(config: Config, count: int, levels: int) -> str:
    bits = levels.bit_length() - 1
    size = "one-bit" if levels == 2 else f"{bits}-bit" if levels == 2**bits else f"{levels}-level"
    if mixed := config["adc"].get("mixed_levels"):
        size = "/".join(str(each.bit_length() - 1) for each in mixed[:MOST_LISTED])
        size += "/..." * (len(mixed) > MOST_LISTED) + "-bit"
    return f"{count} {threshold_words(config)}{size} ADC{'s' * (count > 1)}"


def threshold_words(config: Config) -> str:
    words = {"uniform": "uniform ", "gain_control": "gain-controlled "}
    return words.get(config["adc"]["thresholds"], "")


def input_title(config: Config) -> list[str]:
    sent = config["input"]
    if sent["name"] != "qam":
        return ["Gaussian input"] * (sent["name"] == "gaussian")
    kind = "QAM" if config["scenario"]["complex"] else "PAM"
    orders = sent["order"] if isinstance(sent["order"], list) else [sent["order"]]
    return ["shaped " * sent["shaping"] + f"{'/'.join(map(str, orders))}-{kind}"]


def with_hardware(config: Config, outcome: Outcome) -> Config:
    """A design has the last word on its hardware: a checkpoint or a file can overrule a config."""
    details, scenario = outcome.details, config["scenario"]
    try:
        built = Hardware.from_record(details["constraints"]).record()
    except (KeyError, InputError, AttributeError, TypeError):  # None, or a user's own notes.
        return config
    is_complex = scenario["complex"] or details.get("is_complex")
    receiver = {key: built.get(key) for key in ("phase_bits", "connection")}
    return config | {
        "receiver": {"name": built["receiver"], **receiver},
        "input": {"name": built["input"], "order": built["order"], "shaping": built["shaping"]},
        "scenario": scenario | {"complex": bool(is_complex)},
        "adc": config["adc"] | {key: built.get(key) for key in ("thresholds", "mixed_levels")},
    }


def hardware_title(config: Config, outcome: Outcome) -> list[str]:
    receiver = [receiver_title(config)] * (config["receiver"]["name"] != "free")
    adcs = adc_title(config, outcome.adc_count, outcome.adc_levels)
    return [*receiver, adcs, *input_title(config)]


def has_power_control(outcome: Outcome) -> bool:
    constraints = outcome.details.get("constraints")
    return isinstance(constraints, dict) and bool(constraints.get("power_control"))


def link_title(config: Config, outcomes: Sequence[Outcome]) -> str:
    """A file of designs is named with its hardware, if they all have the same."""
    first = outcomes[0]
    if "designs" in config:
        kinds = {tuple(hardware_title(with_hardware(ALL_FREE, each), each)) for each in outcomes}
        return ", ".join([Path(config["designs"]).name, *(kinds.pop() if len(kinds) == 1 else ())])
    return setting_title(config, first)


def setting_title(config: Config, first: Outcome, with_receiver: bool = True) -> str:
    if "designs" in config:
        return Path(config["designs"]).name
    hardware = hardware_title(config, first) if with_receiver else input_title(config)
    parts = channel_title(config) + band_title(config) + hardware
    parts += ["power control"] * has_power_control(first)
    csi, interference = config["csi"], config["interference"]
    inr_db = stated_inr_db(config)
    level = "" if inr_db is None else f" at {inr_db:g} dB"
    untold = "" if interference.get("known", True) else "unknown "
    if interference["file"]:
        parts.append(f"{untold}interferers{level} from {Path(interference['file']).name}")
    if count := interference["count"]:
        parts.append(f"{count} {untold}interferer{'s' * (count > 1)}{level}")
    if csi["estimate_file"]:
        parts.append(f"estimates from {Path(csi['estimate_file']).name}")
    if csi["error_variance"]:
        parts.append(f"{'relative ' * csi['relative']}error variance {csi['error_variance']:g}")
    if config["objective"] != "sum":
        parts.append(
            {"min": "max-min", "proportional": "proportionally"}[config["objective"]] + " fair"
        )
    if config["scenario"]["drift"]:
        parts.append(f"drift {config['scenario']['drift']:g}")
    if impairment := first.impairment:
        parts.append(f"{impairment.get('name')} {impairment.get('strength', '')}".strip())
    if faults := Miscalibration.of(config.get("impairment")):
        parts.append(f"weights off by {faults.phase_deg:g}° and {faults.gain_db:g} dB")
    if testbed := config["adaptation"].get("testbed"):
        parts.append(f"on {testbed['_target_'].rpartition('.')[2]}")
    return ", ".join(parts)
