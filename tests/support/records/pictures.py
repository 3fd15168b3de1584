"""Looks at a saved plot."""

import numpy as np
from PIL import Image, ImageColor

BLUE, ORANGE, GREEN, PURPLE = "#0969da", "#bc4c00", "#1a7f37", "#482475"


def width_drawn_in(colour, path, opacity=1.0):
    """Return the share of a PNG's columns that have this colour in them. A legend alone gives less than 0.05."""
    with Image.open(path, formats=["PNG"]) as picture:
        pixels = np.asarray(picture.convert("RGB"), dtype=float)
    on_white = 255 + opacity * (np.array(ImageColor.getrgb(colour)) - 255)
    return (np.abs(pixels - on_white).max(axis=2) < 32).any(axis=0).mean()
