"""Text as lines of numbers, with errors that name the line."""

import re

import numpy as np

from cotree_core._resources.claims import claim
from cotree_core.formats import scanning
from cotree_core.formats.sources.content import line_at, shown
from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.model.errors import InvalidInputError

_WORD = re.compile(rb"[^\x00- #]*")
_NUMBER = re.compile(rb"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|nan|inf|infinity)", re.I)
#: How Windows prints what is not finite. Its # starts no comment.
_WINDOWS_NAN = re.compile(rb"1\.#[IQSJRO][A-Z0-9]*(?:e[-+]\d+)?(?=\s|\Z)")
#: No keyword has this code.
_NONE = -2
#: With what the readers make of them.
_BYTES_A_WORD, _BYTES_A_LINE = 48, 80


class Table:
    """The lines of a text that have words, from byte `start` on.

    With `points` given, each line starts with a keyword, and only the lines of `points` and
    `faces` have values.
    """

    def __init__(self, text: bytes, start: int = 0, points: bytes = b"", faces: bytes = b""):
        if b"#" in text:
            text = _WINDOWS_NAN.sub(lambda word: b"nan".ljust(len(word[0])), text)
        self.ends_mid_line = not text.endswith(b"\n")
        self.text = text + b"\n" if self.ends_mid_line else text
        raw = np.frombuffer(self.text, np.uint8)
        most_words, most_lines = scanning.count_words(raw[start:])
        claim(_BYTES_A_WORD * most_words + _BYTES_A_LINE * most_lines)
        lines = np.empty((most_lines + 1, 3), np.int64)
        values, self.places = np.empty(most_words), np.empty(most_words, np.int64)
        codes = scanning.keyword(points), scanning.keyword(faces) or _NONE
        count = scanning.scan_lines(raw, start, *codes, scanning.POWERS, lines, values, self.places)
        #: Each line's place in the text, its keyword, its first value and its number of values.
        self.starts, self.keywords, self.firsts = lines[:count].T
        self.sizes = np.diff(lines[: count + 1, 2])
        #: NaN for a word that only `numbers` can convert or refuse.
        self.values = values[: lines[count, 2]]

    def __len__(self) -> int:
        return len(self.sizes)

    def has_keyword(self, word: bytes) -> Mask:
        found: Mask = self.keywords == scanning.keyword(word)
        return found

    def numbers(self, items: Ids) -> Floats:
        """Return the values at these indices."""
        numbers = self.values[items]
        # Left are non-numbers, extreme exponents, and values all but halfway between two doubles.
        for odd in np.flatnonzero(np.isnan(numbers)):
            item = items.flat[odd]
            word = self.word_at(self.places[item])
            if not _NUMBER.fullmatch(word):
                hint = "; write decimal points, and spaces between numbers" if b"," in word else ""
                raise self.value_error(item, f"{shown(word)} is not a number{hint}")
            numbers.flat[odd] = float(word.lower().replace(b"d", b"e"))
        return numbers

    def integers(self, items: Ids) -> Ids:
        """Return the values at these indices, which must be whole."""
        numbers = self.numbers(items)
        with np.errstate(invalid="ignore"):
            integers = numbers.astype(np.int64)
        whole = integers == numbers
        if integers.max(initial=0) >= 2**53 or integers.min(initial=0) <= -(2**53):
            whole &= np.abs(numbers) < 2.0**53
        if not whole.all():
            item = items[whole.argmin()]
            word = shown(self.word_at(self.places[item]))
            raise self.value_error(item, f"expected a count or an index, not {word}")
        return integers

    def points(self, lines: Ids, dimension: int = 3) -> Floats:
        """Return the first values of these lines."""
        self.refuse_any(
            lines, self.sizes[lines] < dimension, f"a vertex needs {dimension} coordinates"
        )
        return self.numbers(self.firsts[lines][:, None] + np.arange(dimension))

    def word_at(self, place: int) -> bytes:
        match = _WORD.match(self.text, place)
        return match[0].removesuffix(b"\\") or match[0] if match else b""

    def rest_of_line(self, line: int | np.integer) -> str:
        """Return what follows the keyword. Bytes that are not UTF-8 are kept as surrogates."""
        content = self.text[self.starts[line] : self.text.index(b"\n", self.starts[line])]
        return b"".join(content.split(None, 1)[1:]).strip().decode(errors="surrogateescape")

    def line_number(self, line: int | np.integer) -> int:
        return line_at(self.text, self.starts[line])

    def last_line_number(self) -> int:
        return line_at(self.text, len(self.text.rstrip()))

    def line_error(self, line: int | np.integer, cause: str) -> InvalidInputError:
        start = self.starts[line]
        stop = self.text.index(b"\n", start)
        if self.ends_mid_line and stop == len(self.text) - 1:
            cause += "; the file ends here and may be truncated"
        content = shown(self.text[start:stop].rstrip())
        return InvalidInputError(f"line {self.line_number(line)} ({content}): {cause}")

    def value_error(self, item: int | np.integer, cause: str) -> InvalidInputError:
        return InvalidInputError(f"line {line_at(self.text, self.places[item])}: {cause}")

    def refuse_any(self, lines: Ids, wrong: Mask, cause: str) -> None:
        """Raise for the first of the lines that is marked wrong."""
        if wrong.any():
            raise self.line_error(lines[wrong.argmax()], cause)
