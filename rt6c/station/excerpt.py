"""The wanted stations of a StationXML document, cut out as text so that no parser meets the others."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from rt6c.core.limits import MAX_INVENTORY_BYTES

# XML allows no < in a tag, so the search for a tag's end stops at the next one.
_ATTRIBUTES = r"""((?:[^<>"']++|"[^<"]*+"|'[^<']*+')*+)"""
_START = re.compile(rf"<((?:[\w.-]+:)?(Network|Station))(?=\s){_ATTRIBUTES}>")
_CODE = re.compile(r"""\scode\s*=\s*(["'])(.*?)\1""")
_QUOTATIONS = (("<!--", "-->"), ("<![CDATA[", "]]>"), ("<!", ">"))
_BATCH_CHARACTERS = 2**22


class Listed(NamedTuple):
    code: str
    """NET.STA."""
    text: str
    """Its whole element."""


Choice: TypeAlias = Callable[[Listed], bool]


def excerpt(pieces: Iterable[str], wanted: Choice) -> Iterator[str]:
    """The document without the other stations. Whatever is not understood is kept, for the parser to judge."""
    text, network, unread = "", "", iter(pieces)
    ended = False
    while not ended and len(text) <= MAX_INVENTORY_BYTES:  # no parser is given more
        # Doubling keeps the search linear even if one station fills the file.
        parts, size = [text], 0
        while size < max(_BATCH_CHARACTERS, len(text)) and not ended:
            parts.append(next(unread, ""))
            size, ended = size + len(parts[-1]), not parts[-1]
        text, at = "".join(parts), 0
        while start := _outside_quotations(_START, text, at):
            code = found[2].strip().upper() if (found := _CODE.search(start[3])) else ""
            stop = start.end()
            if start[2] == "Network":
                network = code
            elif not start[3].endswith("/"):
                if not (end := _outside_quotations(re.compile(rf"</{re.escape(start[1])}\s*>"), text, stop)):
                    break
                stop = end.end()
            keep = start[2] == "Network" or wanted(Listed(f"{network}.{code}", text[start.start() : stop]))
            yield text[at : stop if keep else start.start()]
            at = stop
        text = text[at:]
    yield text


def _outside_quotations(pattern: re.Pattern[str], text: str, at: int) -> re.Match[str] | None:
    """The first match from `at` on that is in no comment or CDATA section."""
    match = pattern.search(text, at)
    while match:
        # One rare character is found many times faster than a pair that begins with a common one.
        opened = text.find("<!", at, match.start()) if text.find("!", at, match.start()) >= 0 else -1
        if opened < 0:
            return match
        opening, closing = next(pair for pair in _QUOTATIONS if text.startswith(pair[0], opened))
        if (at := text.find(closing, opened + len(opening))) < 0:
            break
        match = match if match.start() >= at else pattern.search(text, at)
    return None
