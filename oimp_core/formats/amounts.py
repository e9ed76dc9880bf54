"""Amounts of money as people write them: `€ 200,00`, `1.200,00`, `1 100`, `USD 310`."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from ..errors import excerpt
from ..limits import MAX_AMOUNT

# ISO 4217 codes, without most of those that are also English words, which a header may use in another sense.
_CODES = """AED ARS AUD BDT BGN BHD BOB BRL CAD CHF CLP CNY COP CRC CZK DKK DOP DZD EGP ETB EUR GBP GEL GHS GTQ HKD HUF
IDR ILS INR IQD IRR ISK JMD JOD JPY KES KRW KWD KZT LBP LKR MAD MXN MYR NGN NOK NPR NZD OMR PEN PHP PKR PLN PYG QAR RON
RSD RUB RWF SAR SEK SGD THB TND TRY TWD TZS UAH UGX USD UYU UZS VES VND XAF XOF ZAR ZMW"""
_DOLLARS = "USD CAD AUD NZD SGD HKD TWD MXN ARS CLP COP UYU JMD DOP BRL"
_SIGNS = {
    **{"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP EGP", "pounds": "GBP EGP", "¥": "JPY CNY", "円": "JPY"},
    **{"$": _DOLLARS, "dollar": _DOLLARS, "dollars": _DOLLARS, "us$": "USD", "$us": "USD", "r$": "BRL", "mx$": "MXN"},
    **{"a$": "AUD", "au$": "AUD", "c$": "CAD", "ca$": "CAD", "nz$": "NZD", "hk$": "HKD", "s$": "SGD", "nt$": "TWD"},
    **{"₹": "INR", "rs": "INR PKR LKR NPR", "₩": "KRW", "₽": "RUB", "руб": "RUB", "₺": "TRY", "tl": "TRY", "₴": "UAH"},  # noqa: RUF001
    **{"₪": "ILS", "₦": "NGN", "₱": "PHP", "₫": "VND", "฿": "THB", "元": "CNY", "rmb": "CNY", "zł": "PLN", "kč": "CZK"},
    **{"kr": "SEK NOK DKK ISK", "fr": "CHF", "sfr": "CHF", "ft": "HUF", "lei": "RON", "rp": "IDR", "rm": "MYR"},
    "r": "ZAR",
    **{code.lower(): code for code in _CODES.split()},
}
_WORDS_TOO = ("bob", "cop", "gel", "mad", "pen", "ron", "rub", "try", "r", "fr", "ft")
_THREE_DECIMALS = {"BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"}
ONE_POST = "post|tweet|play|video|reel"
_UNIT = re.compile(rf"(?i)\s*(/|per\s)\s*({ONE_POST})$")
_THOUSANDS = re.compile(r"(?<![\d.,])(\d{1,6})(?:[.,](\d{1,2}))? ?[kK](?![^\W\d])")
_PARTS = re.compile(r"([^\d-]*?)(-?[.,]?\d[\d.,' \u2019]*?)(?:[.,][-\u2013]+)?\s*([^\d.,\s]\D*)?")
_NUMBER = re.compile(r"(\d*|[1-9]\d{0,2}([.,' ])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d+))?")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


class Amount(NamedTuple):
    text: str
    digits: str  # as written, without the currency
    currencies: tuple[str, ...]

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark, if the digits show which it is: "," for 1.200,50, and None for 1.200."""
        parts = None if _EITHER_WAY.fullmatch(self.digits) else _NUMBER.fullmatch(self.digits)
        return parts and (parts[3] or {".": ",", ",": "."}.get(parts[2]))

    def value(
        self, decimal_mark: str | None = None, currency: str | None = None, *, may_be_zero: bool = False
    ) -> float:
        """A ValueError's text is worded to follow "the fee".

        An amount like 1.200 is decided by its own currency, then by `decimal_mark`, and then by the table's `currency`.
        """
        if either_way := _EITHER_WAY.fullmatch(self.digits):
            whole, part = re.split("[.,]", self.digits)
            signs = self.currencies or ([currency] if currency and not decimal_mark else [])
            if signs and all(_THREE_DECIMALS.isdisjoint(_meanings(sign)) for sign in signs):
                decimal_mark = None
            elif not decimal_mark:
                raise Ambiguous(
                    f"{excerpt(self.text)} is unclear: it could be {whole}{part} or {float(f'{whole}.{part}')}"
                )
            value = float(f"{whole}.{part}" if either_way[1] == decimal_mark else whole + part)
        elif parts := _NUMBER.fullmatch(self.digits.removeprefix("-")):
            value = float(f"{re.sub('[^0-9]', '', parts[1])}.{parts[4] or 0}")
        else:
            raise ValueError(f"{excerpt(self.text)} is not an amount")
        if self.digits.startswith("-") or not (0 < value < MAX_AMOUNT or (may_be_zero and not value)):
            raise ValueError(f"{excerpt(self.text)} must lie above 0 and below {MAX_AMOUNT:,}")
        return value


class Ambiguous(ValueError):
    pass


def exactly(number: float) -> Amount:
    """An amount from a numeric cell. It gives no hint of the decimal mark that text cells use."""
    return _Exact(f"{number:.15g}", f"{number:.9f}", ())


class _Exact(Amount):
    decimal_mark = None


def split_amount(text: str) -> Amount:
    """Separate the digits from the currency. A ValueError's text is worded to follow "the fee"."""
    plain = _UNIT.sub("", unicodedata.normalize("NFKC", text).strip())
    plain = _THOUSANDS.sub(lambda each: f"{int(each[1] + (each[2] or '').ljust(3, '0'))} ", plain).strip()
    if re.fullmatch(r"\d+(\.\d+)?[eE][+-]?\d\d?", plain):
        return exactly(float(plain))
    if parts := _PARTS.fullmatch(plain):
        signs = tuple(sign for side in (parts[1], parts[3] or "") for word in side.split() if (sign := word.strip(".")))
        if all(sign.lower() in _SIGNS or _is_other_currency(sign) for sign in signs):
            return Amount(text, parts[2].strip().replace("\u2019", "'"), signs)
    raise ValueError(f"{excerpt(text)} is not an amount")


def currencies_in(header: str) -> list[str]:
    words = re.findall(r"[^\W\d_]*[^\w\s]?", header)
    found = (word if word.lower() in _SIGNS else re.sub(r"\W$", "", word) for word in words)
    return [word for word in found if word.lower() in _SIGNS and (word.lower() not in _WORDS_TOO or word.isupper())]


def one_currency(signs: Iterable[str | None]) -> str | None:
    """The most specific of several signs for one currency, such as USD over $. Raises ValueError if they conflict."""
    found, possible = list(dict.fromkeys(sign for sign in signs if sign)), None
    for sign in found:
        possible = _meanings(sign) if possible is None else possible & _meanings(sign)
        if not possible:
            other = min(found, key=lambda other: bool(_meanings(other) & _meanings(sign)))
            raise ValueError(f"{excerpt(other)} and {excerpt(sign)} are two currencies")
    best = min(found, key=lambda sign: len(_meanings(sign)), default=None)
    return best and (best.upper() if best.upper() in _meanings(best) else best)


def are_one(sign: str, other: str | None) -> bool:
    return bool(other and _meanings(sign) & _meanings(other))


def _meanings(sign: str) -> set[str]:
    return set(_SIGNS.get(sign.lower(), sign.upper()).split())


def _is_other_currency(sign: str) -> bool:
    is_code = re.fullmatch("[A-Z]{3}", sign) and sign not in ("CPM", "CPC", "CPA", "CPE", "VAT", "MIO", "MLN")
    return bool(is_code) or (len(sign) == 1 and unicodedata.category(sign) == "Sc" and sign != "¢")
