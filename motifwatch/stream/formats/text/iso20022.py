"""ISO 20022 as XML. Each transfer or entry becomes a nested record, with the headers that stand above it."""

import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree.ElementTree import ParseError

from motifwatch.stream.formats.decoded import Unreadable, shown, too_large
from motifwatch.stream.formats.extras import MissingExtra, require
from motifwatch.stream.formats.mapping.batches import too_deep
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.text.json_parsing import Fraction

_PAYMENTS = {"CdtTrfTxInf", "DrctDbtTxInf", "Ntry", "TxInfAndSts", "TxInf"}
_UNREAD = {"Bal", "TxsSummry", "Intrst", "Chrgs", "ChrgsInf", "RmtInf", "PstlAdr", "SplmtryData", "Sgntr"}
_PIECE_BYTES = 2**16
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})["']""")


def declared_encoding(head: bytes) -> str | None:
    found = _DECLARED.match(head)
    # A declaration that can be read as ASCII is wrong about UTF-16: the text has been converted since.
    return (
        found[1].decode() if found and not found[1].lower().startswith((b"utf", b"ucs", b"unicode")) else None
    )


def xml_message(message: bytes, settings: InputSettings) -> list[dict[str, Any]]:
    """Raises `Unreadable`."""
    encoding = "utf-16" if message[:1] in b"\xff\xfe" else declared_encoding(message) or "utf-8-sig"
    try:
        text = message.decode(encoding).encode()
    except (LookupError, UnicodeError):
        raise Unreadable("not_utf8", f"the XML is not in its encoding, {shown(encoding)}") from None
    try:
        return list(xml_records([text], settings))
    except MissingExtra as missing:
        # One stray message must not stop a topic of JSON.
        raise Unreadable("not_xml", str(missing)) from None


def xml_records(blocks: Iterable[bytes], settings: InputSettings) -> Iterator[dict[str, Any]]:
    """From UTF-8, whatever it declares. Raises `Unreadable`, after which nothing more can be read."""
    safe_xml = require("defusedxml.ElementTree", "xml", "XML")
    builder = _Builder(settings)
    # Without a document type there are no entities, and so no outside references.
    parser = safe_xml.DefusedXMLParser(target=builder, encoding="utf-8", forbid_dtd=True)
    started = False
    try:
        for block in blocks:
            block = block if started else block.lstrip()
            started |= bool(block)
            for start in range(0, len(block), _PIECE_BYTES):
                builder.expect(len(block[start : start + _PIECE_BYTES]))
                parser.feed(block[start : start + _PIECE_BYTES])
                yield from builder.take()
        parser.close()
        yield from builder.take()
    except ParseError as error:
        raise Unreadable("not_xml", f"the XML is not well formed: {error}") from None
    except require("defusedxml", "xml", "XML").DefusedXmlException:
        raise Unreadable(
            "not_xml", "the XML has a document type, which ISO 20022 never has; remove it"
        ) from None
    if not builder.is_iso:
        raise Unreadable(
            "not_xml",
            "this is XML or HTML, but no ISO 20022 transfer or statement, such as pacs.008 or camt.053; "
            "export the transactions as one of those, as CSV or as JSON",
        )


class _Open:
    """An element whose end has not come yet."""

    def __init__(self, tag: str, attributes: dict[str, Any], held_before: int) -> None:
        self.tag = tag
        self.children = attributes
        self.text: list[str] = []
        self.held_before = held_before
        self.is_dropped = tag in _UNREAD


class _Builder:
    """The parser's target. It keeps only the payment that is being read, and what stands above it."""

    def __init__(self, settings: InputSettings) -> None:
        self.is_iso = False
        self._settings = settings
        self._open = [_Open("", {}, 0)]
        self._records: list[dict[str, Any]] = []
        self._held = self._unseen = 0

    def take(self) -> list[dict[str, Any]]:
        records, self._records = self._records, []
        return records

    def expect(self, size: int) -> None:
        """The parser gathers a whole tag or comment before it tells of it, so that needs a limit too."""
        self._unseen += size
        if self._unseen > self._settings.max_record_bytes + 2 * _PIECE_BYTES:
            raise Unreadable(*too_large(self._settings.max_record_bytes))

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._open) > self._settings.max_depth:
            raise Unreadable(*too_deep(self._settings.max_depth))
        name = tag.rpartition("}")[2]
        self.is_iso |= name in _PAYMENTS or name.startswith("BkToCstmr")
        self._open.append(_Open(name, {"Ccy": attributes["Ccy"]} if "Ccy" in attributes else {}, self._held))
        self._hold(len(name) + len(attributes.get("Ccy", "")))

    def data(self, text: str) -> None:
        self._unseen = 0
        if self._open[-1].text or not text.isspace():
            self._open[-1].text.append(text)
            self._hold(len(text))

    def end(self, _: str) -> None:
        element, parent = self._open.pop(), self._open[-1]
        text = "".join(element.text).strip()
        value: Any = element.children or text
        if text and element.children:
            value = element.children | {"value": Fraction(text)}
        if element.tag in _PAYMENTS and not any(outer.tag in _PAYMENTS for outer in self._open):
            element.is_dropped = True
            self._emit(element.tag, value)
        if element.is_dropped:
            self._held = element.held_before
        elif element.tag not in parent.children:
            parent.children[element.tag] = value
        elif isinstance(parent.children[element.tag], list):
            parent.children[element.tag].append(value)
        else:
            parent.children[element.tag] = [parent.children[element.tag], value]

    def close(self) -> None:
        pass

    def _emit(self, tag: str, value: Any) -> None:
        for outer in reversed(self._open):
            # The next statement must not inherit this one's account.
            outer.is_dropped = True
            tag, value = outer.tag, outer.children | {tag: value}
        self._records.append(value)

    def _hold(self, size: int) -> None:
        self._held, self._unseen = self._held + size, 0
        if self._held > self._settings.max_record_bytes:
            raise Unreadable(*too_large(self._settings.max_record_bytes))
