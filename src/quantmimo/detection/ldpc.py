"""The 5G LDPC code, from Sionna. Each user has a codeword, spread over its symbols' bits."""

from functools import cache

import numpy as np

from quantmimo.errors import InputError
from quantmimo.runtime.extras import require_sionna, sionna_phy

RATES, INFORMATION_BITS = (0.2, 0.95), (12, 8448)
ITERATIONS = 20


def objections(code_rate: float, block_bits: int) -> list[InputError]:
    reasons = []
    information = round(code_rate * block_bits)
    if not all(RATES[0] <= rate <= RATES[1] for rate in (code_rate, information / block_bits)):
        message = f"detection.code_rate={code_rate:g}: 5G has rates from {RATES[0]} to {RATES[1]}."
        reasons.append(InputError(message, fix=["detection.code_rate=0.5"]))
    elif not INFORMATION_BITS[0] <= information <= INFORMATION_BITS[1]:
        message = (
            f"detection.block_bits={block_bits} at this rate has {information:,} information bits, "
            f"and 5G takes {INFORMATION_BITS[0]} to {INFORMATION_BITS[1]:,}."
        )
        reasons.append(InputError(message, fix=["detection.block_bits=1024"]))
    try:
        require_sionna("detection=ldpc", "detection=uncoded")
        if not reasons:
            ldpc(code_rate, block_bits)
    except InputError as error:
        reasons.append(error)
    return reasons


class Ldpc:
    def __init__(self, code_rate: float, block_bits: int) -> None:
        self.length = block_bits
        self.information_bits = round(code_rate * block_bits)
        self.interleaver = np.random.default_rng(0).permutation(block_bits)
        with sionna_phy() as phy:
            try:
                self.encoder = phy.fec.ldpc.LDPC5GEncoder(
                    self.information_bits, block_bits, device="cpu"
                )
            except ValueError as error:
                raise InputError(
                    f"5G has no code of rate {code_rate:g} and detection.block_bits={block_bits}: "
                    f"{error}",
                    fix=["detection.block_bits=1024"],
                ) from error
            self.decoder = phy.fec.ldpc.LDPC5GDecoder(
                self.encoder, num_iter=ITERATIONS, device="cpu"
            )

    def encode(self, messages: np.ndarray) -> np.ndarray:
        import torch

        with torch.no_grad():
            words = self.encoder(torch.tensor(messages, dtype=torch.float32))
        return words.numpy().astype(int)[..., self.interleaver]

    def decode(self, llrs: np.ndarray) -> np.ndarray:
        """From ln P(1) / P(0), which is Sionna's convention too."""
        import torch

        ordered = torch.tensor(llrs[..., np.argsort(self.interleaver)], dtype=torch.float32)
        with torch.no_grad():
            return self.decoder(ordered).numpy().astype(int)


@cache
def ldpc(code_rate: float, block_bits: int) -> Ldpc:
    return Ldpc(code_rate, block_bits)
