"""Bytes to text, and the form in which labels are compared."""

import codecs
import functools
import re
import unicodedata

from koura.errors import InputError, Problem

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f\ud800-\udfff]")
# Read as Windows-1252, another script gives long runs of accents, and UTF-8 gives pairs such as "\xc3\xa9".
_NOT_WESTERN = re.compile("[^\x00-\x7f\xa0]{3,}|[\xc2-\xc5][\xa0-\xbf]|\xe2\u20ac|\u0192[A-Za-z]")
_FIX = 'Save the file as UTF-8, or set encoding (such as "cp1257").'
_INVISIBLE = "\u200b\u2060\ufeff"
_FOLDED_AWAY = dict.fromkeys(map(ord, _INVISIBLE + "\u0304"))
_JOINERS = re.compile(r"(?<=[^\s_-])[\s_-]+(?=[^\s_-])")
DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))


def decode_text(content: bytes, file: str, encoding: str | None = None) -> str:
    """The text of a file, with no byte-order mark and with "\\n" for every line end.

    A byte-order mark outranks `encoding`. With neither, bytes that are not UTF-8 or UTF-16 are read
    as Windows-1252, unless that gives nonsense. Code pages agree on digits and unaccented letters.
    """
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    name = marked or encoding or _unmarked_encoding(content)
    try:
        text = content.decode(name)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        cause = f"the text is not valid {name}. {_FIX}"
        raise InputError(Problem(file, f"line {line}", cause)) from None
    except (LookupError, ValueError):
        cause = f'cannot read the encoding {name!r}. Use a name such as "utf-8" or "cp1252".'
        raise InputError(Problem(file, "", cause)) from None
    # DOS editors end a file with Ctrl-Z; a file converted twice can end its lines with CR CR LF.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not (marked or encoding) and name == "cp1252" and (odd := _NOT_WESTERN.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        cause = f"the encoding is unclear: {odd.group()!r} is unlikely to be what was written. {_FIX}"
        raise InputError(Problem(file, f"line {line}", cause))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        cause = f"holds the control character {control.group()!r}, so it is damaged or is not a text file."
        raise InputError(Problem(file, f"line {line}", cause))
    return text


def _unmarked_encoding(content: bytes) -> str:
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def trim(cell: str) -> str:
    """A cell without the spaces, visible or not, around it."""
    cell = cell.strip()
    return cell if cell.isascii() else cell.strip(_INVISIBLE + " \t\xa0")


@functools.lru_cache(maxsize=4096)
def fold(label: str) -> str:
    """The form in which labels are compared: "Kōura  North" and "koura_north" are the same.

    A hyphen at either end is kept, so that -1 differs from 1.
    """
    plain = unicodedata.normalize("NFKD", label).casefold().translate(_FOLDED_AWAY).translate(DASHES)
    return _JOINERS.sub("_", unicodedata.normalize("NFC", plain).strip())
