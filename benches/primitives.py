"""What each measured operation would cost if it were nothing but its cryptography."""

import json
import os
import statistics
import tempfile
import time
from collections.abc import Mapping

from figures import show
from measure import output_of
from town import LOAD

Uses = Mapping[str, float]

UNSEALING = {"x25519": 1, "mlkem768_decapsulate": 1}
RSA_TICKET = {**UNSEALING, "rsa2048_verify": 2}
P256_TICKET = {**UNSEALING, "p256_verify": 2}
# Ticket, request and credential are hashed, about 3 KiB in all. Deriving a key takes two HMACs.
VERIFY = {"sha256_1kib": 3, "hmac_sha384": 2, "hmac_sha256": 2, "aes256gcm_1kib_new_key": 1}
REQUEST = {**VERIFY, "hmac_sha256": 4, "aes256gcm_1kib_new_key": 3, "blake3_1kib": 1}
# The order, the endorsement and the receipt, which both merchant and buyer check.
PURCHASE = {"ed25519_sign": 1, "ed25519_verify": 1, "p256_sign": 2, "p256_verify": 3}
GIB_OF_GOODS = {"aes256gcm_64kib": 2 * 16384, "blake3_64kib": 16384}


def show_distance(cost_us: float, uses: Uses) -> None:
    """Measures the primitives now, since the machine's speed drifts."""
    costs = json.loads(output_of([LOAD, "primitives"]))
    bare_us = sum(costs[name] * count for name, count in uses.items())
    show("its bare primitives", [bare_us], "µs")
    show("Obol over its bare primitives", [cost_us / bare_us], "times")


def show_sync_time() -> None:
    """Every durable figure depends on it, and disks differ a hundredfold."""
    times = []
    with tempfile.TemporaryFile(buffering=0) as file:
        for _ in range(200):
            began = time.perf_counter()
            file.write(bytes(4096))
            os.fsync(file.fileno())
            times.append((time.perf_counter() - began) * 1e6)
    show("appending 4 KiB and syncing it", [statistics.median(times)], "µs")
