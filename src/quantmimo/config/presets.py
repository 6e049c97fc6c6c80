"""Keys that stand for others: `receiver=hybrid`, and `interference.inr_db` on its own."""

from collections.abc import Callable, Set

from quantmimo.records import Config

HYBRID_ADC = {"levels": 4, "thresholds": "uniform"}
HYBRID_INPUT = {"name": "qam", "order": 16}
DEFAULT_ADC = {"count": 4, "levels": 2, "thresholds": "free"}


def expand_presets(config: Config, typed: Set[str], users: Callable[[], int | None]) -> set[str]:
    """Changes `config` in place, and returns the keys that count as typed from then on.

    A preset sets only what is neither typed nor, by a config file, away from its default.
    """
    imply_an_interferer(config, typed)
    if (config.get("receiver") or {}).get("name") != "hybrid":
        return set()
    config["receiver"]["name"] = "phase_shifters"
    adc, sent, implied = config["adc"], config["input"], set()
    if sent["name"] == "free" and typed.isdisjoint({"input", "input.name"}):
        sent |= HYBRID_INPUT | ({"order": sent["order"]} if sent.get("order") else {})
        implied.add("input")
    free = {key for key, usual in DEFAULT_ADC.items() if adc[key] == usual}
    free -= {key.removeprefix("adc.") for key in typed}
    free -= {"levels"} if adc["bits"] is not None else set()
    for key in free & HYBRID_ADC.keys():
        adc[key] = HYBRID_ADC[key]
        implied.add(f"adc.{key}")
    if "count" in free and not isinstance(adc["bits"], list) and (count := users()):
        adc["count"] = 2 * count
        if not typed.isdisjoint({"scenario", "scenario.transmit_antennas", "channel.file"}):
            implied.add("adc.count")
    return implied


def imply_an_interferer(config: Config, typed: Set[str]) -> None:
    keys = config.get("interference") or {}
    has_source = keys.get("file") or keys.get("count") or "interference.count" in typed
    if keys.get("inr_db") is not None and not has_source:
        keys["count"] = 1
