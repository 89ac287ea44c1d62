"""A table's columns as codes, so that each distinct text is read only once."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gtfs_utndp.arrays import Flags, Ints

from ..demand.grid import plain
from ..demand.matrix import looks_like_total

# What a column holds is judged from so many of its distinct values.
SAMPLE_SIZE = 2000
NOT_GIVEN = frozenset({"", "na", "n/a", "nan", "null", "none"})


@dataclass(frozen=True, eq=False)
class Column:
    """One column, with a code for each row that indexes its distinct `texts`."""

    name: str
    codes: Ints
    texts: NDArray[np.object_]

    @classmethod
    def of(cls, name: str, cells: Any) -> Column:
        codes, texts = pd.factorize(np.asarray(cells, object))
        return cls(name, codes.astype(np.int32), texts)

    @property
    def heading(self) -> str:
        """Its name, without case, spaces or punctuation."""
        return plain(self.name)

    @cached_property
    def sample(self) -> list[str]:
        """Some of its distinct values, without blanks and the labels of totals."""
        return [text for text in self.texts[:SAMPLE_SIZE] if not is_blank_or_total(text)]

    def only(self, rows: Flags) -> Column:
        """Keep some rows, and only the texts that they use."""
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, codes=codes.astype(np.int32), texts=self.texts[used])

    def folded(self) -> Column:
        """Give one code to texts that differ only in case, spaces or punctuation."""
        codes, _ = pd.factorize(np.array([plain(text) for text in self.texts], object))
        return replace(
            self, codes=codes[self.codes].astype(np.int32), texts=self.texts[~is_repeat(codes)]
        )

    def renamed(self, new_text: Callable[[str], str]) -> Column:
        """Rewrite each text. Texts that become the same share a code."""
        codes, texts = pd.factorize(np.array([new_text(text) for text in self.texts], object))
        return replace(self, codes=codes[self.codes].astype(np.int32), texts=texts)

    def filled_from(self, other: Column) -> Column:
        """Give each blank row the text that it has in another column."""
        cells = self.texts[self.codes]
        is_blank = cells == ""
        if is_blank.all():
            return other
        return Column.of(self.name, np.where(is_blank, other.texts[other.codes], cells))

    def map(self, read: Callable[[str], object], dtype: type = float) -> NDArray[Any]:
        """Read each distinct text, and give the result for each row."""
        return np.array([read(text) for text in self.texts], dtype)[self.codes]

    def varies_within(self, groups: Ints) -> bool:
        """Say whether it has more than one value in any group of rows."""
        some_code = np.zeros(len(groups), np.int32)
        some_code[groups] = self.codes
        return bool((some_code[groups] != self.codes).any())


def is_blank_or_total(text: str) -> bool:
    return text.lower() in NOT_GIVEN or looks_like_total(text)


def number_groups(row_count: int, parts: Iterable[NDArray[Any]]) -> Ints:
    """Number the groups of rows that agree in all of some arrays."""
    groups = np.zeros(row_count, np.int64)
    for part in parts:
        codes, distinct = pd.factorize(part, use_na_sentinel=False)
        groups = pd.factorize(groups * len(distinct) + codes)[0]
    return groups


def is_repeat(groups: Ints) -> Flags:
    """Flag each row but the first of its group."""
    return np.asarray(pd.Index(groups).duplicated())
