"""A checksum of every byte of a file, kept in one of its own attributes.

It is checked before HDF5 reads anything, because that takes a zeroed block for data, and can hang on one.
"""

import hashlib
import re

_MARK = "jaxdlm sha256 "
BLANK = _MARK + "-" * 64
_SEALED = re.compile(re.escape(_MARK.encode()) + b"([0-9a-f]{64})")
# An attribute's name lies apart from its text, after the sizes of the name, the type and the shape, and any encoding.
_NAMED = re.compile(rb"\x09\x00.{4,5}checksum\x00", re.DOTALL)


def sealed(image: bytes) -> bytes:
    """The image of a file that has a `BLANK` attribute `checksum`, with that image's digest in its place."""
    return image.replace(BLANK.encode(), (_MARK + hashlib.sha256(image).hexdigest()).encode())


def is_damaged(image: bytes) -> bool:
    """Whether the checksum is wrong, or was lost. A file that never had one passes."""
    if (found := _SEALED.search(image)) is None:
        return _NAMED.search(image) is not None
    return hashlib.sha256(image.replace(found[0], BLANK.encode())).hexdigest() != found[1].decode()
