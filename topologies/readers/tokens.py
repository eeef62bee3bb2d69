"""A stream of tokens with line numbers, for the formats that have a grammar of their own."""

import re
from collections.abc import Iterator

from consensim.common.errors import InputError
from consensim.common.wording import quoted
from topologies import limits


class Tokens:
    """A pattern's matches in turn. The current one has `text`, and its group's name as `kind`."""

    def __init__(self, text: str, pattern: re.Pattern[str], language: str) -> None:
        self._source, self._language = text, language
        self._matches = self._scan(pattern)
        self.kind, self.text, self._offset = next(self._matches)

    def take(self) -> str:
        """The current token's text; moves on to the next."""
        text = self.text
        self.kind, self.text, self._offset = next(self._matches, ("end", "", self._offset))
        return text

    def accept(self, *words: str) -> bool:
        """Move on if the current token is one of these marks or keywords."""
        found = self.text.lower() in words
        if found:
            self.take()
        return found

    def expect(self, mark: str) -> None:
        """Move past a mark that the grammar requires."""
        if not self.accept(mark):
            raise self.unexpected(quoted(mark))

    def unexpected(self, wanted: str) -> InputError:
        """The refusal for the current token."""
        line = self._source.count("\n", 0, self._offset) + 1
        found = "the end of the file" if self.kind == "end" else quoted(self.text)
        return InputError(
            f"line {line} has {found} where {self._language} needs {wanted}; "
            "mend it, or set topology.format if the file is of another kind"
        )

    def _scan(self, pattern: re.Pattern[str]) -> Iterator[tuple[str, str, int]]:
        offset = count = 0
        while offset < len(self._source):
            match = pattern.match(self._source, offset)
            if match is None:
                yield "unknown", self._source[offset : offset + 20].partition("\n")[0], offset
                return
            if match.lastgroup:  # spaces and comments have no group
                limits.check_items(count := count + 1)
                yield match.lastgroup, match[0], offset
            offset = match.end()
        yield "end", "", len(self._source.rstrip())
