"""Copy a plot into the manual as a small PNG file."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

MOST_BYTES = 120_000
_WIDEST = 1400
_VISIBLE_LEVELS, _VISIBLE_PIXELS = 64, 20  # One changed digit in a label is more than this.


def copy_plot(plot: Path, picture: Path) -> bool:
    """Write the picture unless it already looks the same, and return whether it was written."""
    data = _reduced(plot)
    if picture.exists() and _look_alike(data, picture.read_bytes()):
        return False
    picture.parent.mkdir(parents=True, exist_ok=True)
    picture.write_bytes(data)
    return True


def _reduced(plot: Path) -> bytes:
    with Image.open(plot) as opened:
        image = opened.convert("RGB")
    width = min(image.width, _WIDEST)
    while True:
        size = width, round(image.height * width / image.width)
        smaller, file = image.resize(size, Image.Resampling.LANCZOS), io.BytesIO()
        # The octree keeps rare colours, such as that of a few rejected stars.
        smaller.quantize(256, Image.Quantize.FASTOCTREE).save(file, "PNG", optimize=True)
        if file.tell() <= MOST_BYTES:
            return file.getvalue()
        width = width * 9 // 10


def _look_alike(*files: bytes) -> bool:
    new, old = (np.asarray(Image.open(io.BytesIO(data)).convert("RGB"), int) for data in files)
    if new.shape != old.shape:
        return False
    return bool((abs(new - old).max(axis=-1) > _VISIBLE_LEVELS).sum() < _VISIBLE_PIXELS)
