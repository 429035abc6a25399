"""Finds numbers in a simulator's output, a block at a time, so that its size does not matter."""

import io
import json
import re
import reprlib
from collections.abc import Generator, Iterator
from itertools import pairwise
from typing import IO, Any, NamedTuple

from metasimplex.external.numbers import without_colours
from metasimplex.external.vectors import PRINTED, printed_vector
from metasimplex.files.text import MARK, encoding_of
from metasimplex.files.times import DATE, TIME

BLOCK, LONGEST_MATCH = 2**20, 2**16  # guards on memory: characters
MAX_JSON = 2**26  # guard on memory: JSON is parsed whole
NEARBY = 80  # characters that a message shows on either side
# What follows a marker: perhaps = or :, and a printed vector or one word. On a later line, that
# word must stand alone.
_WORD = rf"{DATE} {TIME}|(?:[^\s;,\[\](){{}}\"'|]|,(?=[-+.]?\d)){{0,200}}"
_ON_ITS_OWN_LINE = r"(?:\s{1,200}+(?=\S++[ \t]*+(?:\n|\Z)))?"
_WORD_AFTER = rf"[ \t]*+[=:]?[ \t]*+(?:({PRINTED})|{_ON_ITS_OWN_LINE}[\[(\"']?({_WORD}))"


class Found(NamedTuple):
    """A word that should be a number, and the text around it."""

    word: str
    nearby: str


def after_marker(marker: str) -> re.Pattern[str]:
    """Return the pattern for the word after a marker, whose spaces may be more or fewer."""
    parts = re.findall(r"\w+|\S", marker)
    body = re.escape(parts[0])
    if re.match(r"\w", parts[0]):  # "cost" is not the end of "total_cost"
        body += rf"(?<!\w{body})"  # after the word, so that the search can skip ahead to it
    for before, part in pairwise(parts):
        gap = r"[ \t]++" if re.fullmatch(r"\w\w", before[-1] + part[0]) else r"[ \t]*+"
        body += gap + re.escape(part)
    return re.compile(body + r"(?!\w)" * bool(re.match(r"\w", parts[-1])) + _WORD_AFTER)


def matches(file: IO[bytes], pattern: re.Pattern[str]) -> Iterator[Found]:
    """Yield the last group of each match, or the words of a printed vector in the one before."""
    text, position = "", 0
    for block in _blocks(file):
        text += block
        # A match that starts later may go on in the next block, so it waits for that.
        limit = len(text) - LONGEST_MATCH if block else len(text) + 1
        for match in pattern.finditer(text, position):
            if match.start() >= limit:
                break
            position = match.end()
            nearby = _around(text, match)
            if pattern.groups == 1 or match[1] is None:
                yield Found((match[pattern.groups] or "").strip(), nearby)
            elif len(match[0]) >= LONGEST_MATCH // 2 > NEARBY:
                raise ValueError(
                    f"the vector at {nearby!r} is too long; print it last, or as a column"
                )
            else:
                yield from (Found(word, nearby) for word in printed_vector(match[1]))
        position = max(position, limit)
        cut = max(0, min(position, limit) - NEARBY)
        text, position = text[cut:], position - cut


def json_values(file: IO[bytes], key: str) -> Iterator[Found]:
    """Yield what is under a key such as "runs[0].cost", in each document that starts a line."""
    if file.seek(0, io.SEEK_END) > MAX_JSON:
        raise ValueError(f"it is over the limit of {MAX_JSON >> 20} MiB for JSON; use after")
    text, end, decoder = "".join(_blocks(file)), 0, json.JSONDecoder(parse_int=float)
    for start in re.finditer(r'^[ \t]*+(?=\{\s*+"|\[\s*+[-\d\[{"])', text, re.MULTILINE):
        if start.end() < end:
            continue
        try:
            document, end = decoder.raw_decode(text, start.end())
        except json.JSONDecodeError as error:
            end = error.pos  # the parts of a broken document are not documents
            continue
        except RecursionError:
            raise ValueError("its JSON is nested too deeply") from None
        for value in _under(document, re.sub(r"\[(-?\d+)\]", r".\1", key).lstrip(".")):
            for each in value if isinstance(value, list) else [value]:
                word = each if isinstance(each, str) else json.dumps(each)[:NEARBY]
                yield Found(word, f"{key}: {reprlib.repr(each)}")


def _under(value: Any, key: str) -> Iterator[Any]:
    if not key:
        yield value
    elif isinstance(value, dict):  # a name may itself have dots
        names = [name for name in value if f"{key}.".startswith(f"{name}.")]
        for name in sorted(names, key=len)[-1:]:
            yield from _under(value[name], key[len(name) + 1 :])
    elif isinstance(value, list):
        index, _, rest = key.partition(".")
        if not re.fullmatch(r"-?\d{1,9}", index):
            for each in value:  # a list of records gives a series
                yield from _under(each, key) if isinstance(each, dict) else ()
        elif -len(value) <= int(index) < len(value):
            yield from _under(value[int(index)], rest)


def lines(file: IO[bytes]) -> Generator[str, None, None]:
    """Yield each line with its end. One that is too long to hold is cut, and ends in a mark."""
    rest = ""
    for block in _blocks(file):
        *whole, rest = (rest + block).split("\n")
        for line in whole:
            yield f"{line}\n" if len(line) <= LONGEST_MATCH else f"{line[:LONGEST_MATCH]}... ...\n"
        rest = rest[: LONGEST_MATCH + 1]
    if rest:
        yield rest if len(rest) <= LONGEST_MATCH else f"{rest}... ..."


def _blocks(file: IO[bytes]) -> Iterator[str]:
    """Yield the text from its start, with \\n for every line end, and then an empty block."""
    file.seek(0)
    encoding = encoding_of(file.read(4))
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, "replace")
    try:
        while block := text.read(BLOCK):
            block += text.readline(LONGEST_MATCH)  # so as not to split a colour code
            yield without_colours(block).lstrip(MARK) or " "
        yield ""
    finally:
        if not file.closed:
            text.detach()


def _around(text: str, match: re.Match[str]) -> str:
    before = text[max(0, match.start() - NEARBY) : match.start()].rpartition("\n")[2]
    after = text[match.end() : match.end() + NEARBY].partition("\n")[0]
    return " ".join((before + match[0][: 2 * NEARBY] + after).split())
