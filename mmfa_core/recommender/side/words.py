"""From text to words, in any script."""

from __future__ import annotations

import html
import re
import unicodedata

_MOST_CHARACTERS = 5_000  # of one text; what follows says little more of its subject
_MARKUP = re.compile(r"<(script|style)\b.*?(?:</\1\s*>|$)|</?[A-Za-z!][^<>]*>", re.DOTALL | re.IGNORECASE)
# Thai, Lao, Tibetan, Burmese, Khmer, kana, Han and Hangul, whose words are not set apart by spaces
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3041-\u30fa\u30fc-\u30ff\u3400-\u9fff\uac00-\ud7af]+")
# `\w` lacks the combining marks of Latin, Hebrew, Arabic and the Indic scripts.
_WORD = re.compile(r"[\w\u0300-\u036f\u05b0-\u05bd\u064b-\u065f\u0900-\u0963\u0966-\u0dff]{2,}")


def without_markup(text: str) -> str:
    if "<" in text or "&" in text:
        text = html.unescape(_MARKUP.sub(" ", text[: 10 * _MOST_CHARACTERS]))
    return text[:_MOST_CHARACTERS]


def is_unspaced(text: str) -> bool:
    return _UNSPACED.search(text) is not None


def words_of(text: str) -> list[str]:
    """In lower case. In a script without spaces, each pair of neighbouring characters stands for a word."""
    text = without_markup(text)
    if text.isascii():
        return _WORD.findall(text.lower())
    text = unicodedata.normalize("NFKC", text).casefold()
    pairs = [run[n : n + 2] for run in _UNSPACED.findall(text) for n in range(max(len(run) - 1, 1))]
    return _WORD.findall(_UNSPACED.sub(" ", text)) + pairs
