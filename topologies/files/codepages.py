"""Telling the legacy code pages of non-Latin scripts apart, by whether they give ordinary words.

A table has few words among its numbers, and charset-normalizer and chardet often misread those.
"""

import re
from collections.abc import Callable

_FOREIGN = re.compile(r"[^\x00-\x7f]")
_SAMPLE = 1_000_000
_COMMON_SHARE = 0.7  # of the characters beyond ASCII


def decodes(data: bytes, encoding: str) -> bool:
    """Whether the bytes are valid in this encoding."""
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def plausible(data: bytes) -> list[str]:
    """The code pages in which the data look like text, the likeliest first."""
    texts = {name: data.decode(name)[:_SAMPLE] for name in TESTS if decodes(data, name)}
    found = [name for name, text in texts.items() if TESTS[name](text)]
    # Hangul takes up half of the codes of common Chinese, so only many syllables tell.
    if "cp949" in found and len(set(_FOREIGN.findall(texts["cp949"]))) >= 8:
        found.sort(key=lambda name: name != "cp949")
    return found


def _cyrillic(text: str) -> bool:
    """Words with a small letter after the first. Western accents stand among Latin letters."""
    words = re.findall(r"(?<![^\W\d_])[А-ЯЁІЇЄ]?[а-яёіїє]{2,}(?![^\W\d_])", text)
    if not any(len(word) > 2 for word in words):
        return False
    capitals = re.findall(r"(?<![^\W\d_])[А-ЯЁІЇЄ]+(?![^\W\d_])", text)
    return sum(map(len, words + capitals)) >= 0.9 * len(_FOREIGN.findall(text))


def _chinese(text: str) -> bool:
    """Most Western text is valid GBK too, but as rare characters in the middle of Latin words."""
    foreign = _FOREIGN.findall(text)
    common = sum(bool(character.encode("gb2312", "ignore")) for character in foreign)
    inside_words = len(re.findall(r"[A-Za-z][^\x00-\x7f][a-z]", text))
    has_phrase = re.search(r"[\u4e00-\u9fff]{3}", text) is not None
    return common - (0 if has_phrase else inside_words) >= _COMMON_SHARE * len(foreign)


def _japanese(text: str) -> bool:
    """Kana and the first level of kanji, whose lead bytes end at 0x98."""
    foreign = _FOREIGN.findall(text)
    common = sum(b"\x81" <= c.encode("cp932", "ignore") < b"\x99" for c in foreign)
    return bool(re.search(r"[\u3040-\u9fff]{2}", text)) and common >= _COMMON_SHARE * len(foreign)


def _korean(text: str) -> bool:
    """Only the 2,350 common syllables, which EUC-KR writes in two bytes."""
    letters = [c for c in _FOREIGN.findall(text) if c.isalpha()]
    common = all("가" <= c <= "힣" and len(c.encode("euc_kr")) == 2 for c in letters)
    return common and re.search(r"[가-힣]{2}", text) is not None


TESTS: dict[str, Callable[[str], bool]] = {
    "cp1251": _cyrillic,
    "gbk": _chinese,
    "cp932": _japanese,
    "cp949": _korean,
    "cp866": _cyrillic,
}
