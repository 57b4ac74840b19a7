"""LIGO_LW XML documents, read with igwn-ligolw so that damage is reported as a fault in the input."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.sax import SAXException, SAXParseException

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.text import read_text_marking_undecoded

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")


@contextmanager
def open_ligolw(path: Path, content_handler: Any = None) -> Iterator[Any]:
    """Yield the document, which may be gzipped. `content_handler` is igwn-ligolw's, such as lal.series' for PSDs.

    What the libraries raise on a damaged or oddly laid out document, here or in the block, becomes an InputError.
    """
    from igwn_ligolw import ligolw, utils  # slow to import

    # The declaration may name an encoding that the text no longer has. Its line ends stay, for the line numbers.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), read_text_marking_undecoded(path))
    if "<!ENTITY" in text:
        raise InputError(f"{path}: defines XML entities, which LIGO_LW documents do not use")
    handler = content_handler or ligolw.LIGOLWContentHandler
    try:
        yield utils.load_fileobj(io.BytesIO(text.encode()), compress=False, contenthandler=handler)
    except InputError:
        raise
    except SAXParseException as error:
        cause = f"the XML is damaged or cut short ({error.getMessage()})"
        raise InputError(f"{path}, line {error.getLineNumber()}: {cause}") from None
    except (
        SAXException,
        ligolw.ElementError,
        ArithmeticError,
        AssertionError,
        AttributeError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{path}: the LIGO_LW document is damaged or incomplete ({error})") from None
