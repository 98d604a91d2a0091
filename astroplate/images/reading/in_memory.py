"""Open an image that is given from Python with a header: a FITS HDU, or a CCDData."""

from typing import Any

import numpy as np
from astropy.io import fits

from astroplate.errors import InputError
from astroplate.images.image import Image
from astroplate.images.reading.fits_file import with_cards
from astroplate.images.reading.opening import open_array
from astroplate.tables.formats.astropy_in import flat_meta, header_cards
from astroplate.tables.in_memory.kinds import is_hdu


def open_with_header(source: Any) -> Image:
    """Return the image of an HDU or a CCDData, with its cards, its mask and its rough WCS."""
    if source.data is None:
        raise InputError("the HDU holds no pixels. Give the HDU of the image, or the file's path.")
    if is_hdu(source):
        image, cards = open_array(source.data), header_cards(source.header)
        return with_cards(image, cards, is_one_plane=True)
    image = open_array(np.ma.array(source.data, mask=False if source.mask is None else source.mask))
    if isinstance(source.meta, fits.Header):
        cards = header_cards(source.meta)
    else:
        values, comments = flat_meta(source.meta)
        cards = {
            key.upper(): (value, comments.get(key, ""))
            for key, value in values.items()
            if isinstance(value, str | int | float)
        }
    if hasattr(source.wcs, "to_header"):  # A CCDData moves the cards of its WCS out of its header.
        cards = header_cards(source.wcs.to_header(relax=True)) | cards
    return with_cards(image, cards, is_one_plane=True)
