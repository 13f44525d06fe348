"""Working through pieces in batches, within the memory of the device."""

from collections.abc import Callable

import numpy as np
import torch

from napari_uandi.errors import UandiError
from napari_uandi.models.devices import is_out_of_memory
from napari_uandi.networks.network import Network
from napari_uandi.progress import Progress
from napari_uandi.segmentation.pieces import Pieces

CPU_BATCH, GPU_BATCH = 16_384, 262_144  # points, for a compact network
COMPACT_WIDTH = 64


def batch_size(network: Network, device: torch.device) -> int:
    widest = max(network.config.widths[0], COMPACT_WIDTH)
    return (CPU_BATCH if device.type == "cpu" else GPU_BATCH) * COMPACT_WIDTH // widest


def for_each_batch(
    pieces: Pieces, size: int, work: Callable[[np.ndarray], None], progress: Progress, verb: str
) -> None:
    """Call `work` on every piece that can be judged. When memory runs out, the batch is halved for good."""
    done, total = 0, pieces.lengths[pieces.judged].sum()
    progress(0, verb)
    for batch in pieces.batches(size):
        waiting = [batch]
        while waiting:
            chosen = waiting.pop()
            points = pieces.lengths[chosen].sum()
            if points > 2 * size and len(chosen) > 1:
                waiting += np.array_split(chosen, 2)
                continue
            try:
                work(chosen)
            except RuntimeError as error:
                if not is_out_of_memory(error):
                    raise
                if len(chosen) == 1:
                    raise UandiError(
                        f"A track of {points:,} points does not fit into the device's memory. Use the "
                        "device cpu, or free some memory."
                    ) from error
                size = points // 4
                waiting.append(chosen)
                continue
            done += points
            progress(done / total, verb)
