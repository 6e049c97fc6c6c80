"""Words for a link, from what was run and not from what it was called."""

from pathlib import Path

from quantmimo.files.outcomes import Outcome
from quantmimo.records import Config

OUR_SCENARIOS = ("custom", "mimo", "siso", "noisy_csi", "time_varying", "rayleigh", "mmwave", "cdl")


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
    elif scenario["paths"]:
        kind = f"{scenario['paths']}-path mmWave"
    else:
        kind = "Rayleigh" if scenario["fading"] else "identity"
    return [*own, f"{size} {kind}"]


def receiver_title(config: Config) -> str:
    bits = config["receiver"].get("phase_bits")
    wiring = " on subarrays" * (config["receiver"].get("connection") == "partial")
    return f"{bits}-bit " * bool(bits) + config["receiver"]["name"].replace("_", " ") + wiring


def adc_title(config: Config, count: int, levels: int) -> str:
    bits = levels.bit_length() - 1
    size = "one-bit" if levels == 2 else f"{bits}-bit" if levels == 2**bits else f"{levels}-level"
    uniform = "uniform " * (config["adc"]["thresholds"] == "uniform")
    return f"{count} {uniform}{size} ADC{'s' * (count > 1)}"


def input_title(config: Config) -> list[str]:
    sent = config["input"]
    if sent["name"] != "qam":
        return []
    kind = "QAM" if config["scenario"]["complex"] else "PAM"
    return ["shaped " * sent["shaping"] + f"{sent['order']}-{kind}"]


def link_title(config: Config, first: Outcome) -> str:
    """The ADCs are read from a design, because a checkpoint can overrule the config."""
    if "designs" in config:
        return Path(config["designs"]).name
    parts = channel_title(config)
    if config["receiver"]["name"] != "free":
        parts.append(receiver_title(config))
    parts += [adc_title(config, first.adc_count, first.adc_levels), *input_title(config)]
    if config["csi"]["error_variance"]:
        parts.append(f"error variance {config['csi']['error_variance']:g}")
    if config["scenario"]["drift"]:
        parts.append(f"drift {config['scenario']['drift']:g}")
    if impairment := first.impairment:
        parts.append(f"{impairment.get('name')} {impairment.get('strength', '')}".strip())
    return ", ".join(parts)
