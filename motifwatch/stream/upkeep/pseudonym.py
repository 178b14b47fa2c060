"""Finding one account's id in text, and putting a pseudonym in its place."""

import json
import re

import numpy as np

from motifwatch.core.arrays import Bools
from motifwatch.core.texts import Texts

_DISTINCTIVE = 10
"""An id this long is not part of another word by chance."""


class Pseudonym:
    """In free text, a short id counts only as a whole word, so that erasing `17` leaves `A170` alone.

    A long one also counts in the other case, with spaces inside, and run together with a word before it.
    One that any text may hold by chance, such as `17`, is replaced only in text that concerns the account.
    """

    def __init__(self, account: str, name: str) -> None:
        self.account = account
        self.name = name
        self._is_common = len(account) <= 3 or (account.isdigit() and len(account) <= 6)
        spellings = dict.fromkeys(
            [account, json.dumps(account)[1:-1], json.dumps(account, ensure_ascii=False)[1:-1]]
        )
        if len(account) < _DISTINCTIVE:
            ids = "|".join(map(re.escape, spellings))
            # In a raw record, the letter before it may be that of an escape such as \\n.
            pattern = rf"(?:(?<![^\W_])|(?<=\\[ntr]))(?:{ids})(?![^\W_])"
        else:
            ids = "|".join(" ?".join(map(re.escape, spelling)) for spelling in spellings)
            before = r"(?<!\d)" if account[0].isdigit() else ""
            after = r"(?!\d)" if account[-1].isdigit() else r"(?![^\W\d_])"
            pattern = f"(?i){before}(?:{ids}){after}"
        self._pattern = re.compile(pattern)

    def is_in(self, text: str) -> bool:
        return self._pattern.search(text) is not None

    def in_text(self, text: str, *, concerns_it: bool) -> str:
        if self._is_common and not concerns_it:
            return text
        # Piece by piece, so that a second pass cannot find a short id inside the pseudonym itself.
        return self.name.join(self._pattern.sub(self.name, piece) for piece in text.split(self.name))

    def for_account(self, account: str) -> str:
        return self.name if account == self.account else account

    def rows_of_account(self, accounts: Texts) -> Bools:
        is_it: Bools = np.isin(accounts.keys(), Texts.of([self.account, self.name]).keys())
        return is_it

    def in_texts(self, texts: Texts, concern_it: Bools) -> Texts:
        """The same object where nothing changes."""
        data = texts.data[texts.offsets[0] : texts.offsets[-1]]
        apart = np.insert(data, texts.offsets[1:] - texts.offsets[0], 0)
        if not self.is_in(apart.tobytes().decode(errors="replace")):
            return texts
        cells = [
            cell.tobytes().decode(errors="replace")
            for cell in np.split(data, texts.offsets[1:-1] - texts.offsets[0])
        ]
        changed = [
            self.in_text(cell, concerns_it=own) for cell, own in zip(cells, concern_it.tolist(), strict=True)
        ]
        return texts if changed == cells else Texts.of(changed)
