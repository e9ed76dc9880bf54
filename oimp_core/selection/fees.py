"""The fee for one post, from a table that may give it in thousands, for a package, or for something else."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from ..errors import InputError, excerpt
from ..formats import amounts
from ..formats.amounts import ONE_POST, currencies_in
from ..formats.records.tables import EMPTY
from ..formats.records.workbook import Number

_FEES = ("fee", "cost", "price", "rate")
_NO_FEE = re.compile(
    r"%|\b(percent|pct|engagement|click|clicks|ctr|conversion|growth|response|reply|retweet|view|exchange|fx|tax rate"
    r"|vat rate|follower|followers|impressions?|cp[mcae]|mille|total|date"
    r"|notes?|comments?|status|paid|currency|cent(er|re)|type|basis|model|unit$)\b"
)
_PLAIN_UNIT = {"per", "post", "tweet", "play", "in"}
_SCALES = {
    r"(?<![\d,.])000\W?s?\b|thousand|\btsd\b|(?:\bx|\*|\bin) ?1[,. ]?000\b|\bk\b|\b[kt](?=eur|usd|gbp)": Decimal(1000),
    r"million|\b(?:mio|mln|mn)\b": Decimal(10**6),
    r"\bla(?:kh|c)s?\b": Decimal(10**5),
    r"\bcrores?\b": Decimal(10**7),
    r"\b(?:cents|pence)\b": Decimal("0.01"),
}
_OTHER_BASIS = re.compile(
    r"\b(?:orders?|sales?|conversions?|clicks?|leads?|installs?|sign ?ups?|views?|impressions?|followers?|engagements?"
    r"|likes?|mille|cp[mcaevsl]|commission|affiliate|revenue|retainer|hour(?:ly)?|day|daily|week(?:ly)?|month(?:ly)?|year(?:ly)?"
    r"|annual|per (?:1[,. ]?000|1k|thousand))\b|%"
)
_PACKAGE = re.compile(r"\b(?:packages?|bundles?|pack|per (?:campaign|deal))\b")
_SO_MANY = re.compile(rf"(?<!\d)(\d\d?)\s?x?\s?(?:{ONE_POST})s?\b")
_FOR_SO_MANY = re.compile(rf"(?i)\s*(?:for|per|/|\()\s*{_SO_MANY.pattern}\)?$")
_BASIS = re.compile(
    "((fee|rate|price|pricing|pay|payment|payout|cost) )?(basis|unit|per|model)|(fee|rate|pay\\w*) type"
)
_CONTENTS = re.compile(r"deliverables?|package|bundle|includes?d?|scope|posts? (?:included|in package|per package)")
_BY_TIME_OR_SALE = re.compile(r"\b(?:commission|affiliate|retainer|hourly|daily|weekly|monthly|yearly|annual)\b")
_LIKE_A_POST = f"{ONE_POST}|booking|round|piece|thread|placement|content|unit|item|mention|package|bundle|campaign|deal"
_LIKE_A_POST += "|activation|influencer|creator"
_DELIVERABLES = re.compile(rf"(?<!\d)(\d\d?) ?x? ?(?:\w+ )?(?:{ONE_POST}|stor(?:y|ie)|tiktok|short)s?\b")
_POSTS = re.compile(rf"(?:(?:number|no|nr|num) (?:of )?)?(?:{ONE_POST})s(?: count)?|post count")

_GIFT = re.compile(r"(?i)gift(ed|ing)?|free|barter|(product|gift) only|\W{0,2}0+([.,]0+)?\W{0,2}")
_NO_PRICE = "is no price (give the usual one or the gift's value; a single gifted post is booked in the campaign, at 0)"

Fault = Callable[[int, str], None]  # a line, and what is wrong with it


def _words(text: str) -> str:
    return " ".join(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|[_-]", " ", text).casefold().split())


def fee_rank(cell: str) -> int | None:
    """How sure it is that this header is the fee's, with 0 the surest. Rates for other things come last."""
    words = re.findall(r"[^\W\d_]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).casefold())
    kinds = [at for at, kind in enumerate(_FEES) if any(re.fullmatch(f"{kind}s?(perpost)?", word) for word in words)]
    if not kinds or _NO_FEE.search(" ".join(words)):
        return None
    if _other_basis(cell) or _PACKAGE.search(_words(cell)) or _posts_in(cell):
        return len(_FEES) + 2 + bool(_other_basis(cell))
    others = set(words) - _PLAIN_UNIT - {sign.casefold() for sign in currencies_in(cell)}
    return kinds[0] if len(others) == 1 else len(_FEES) + (kinds[0] == _FEES.index("rate"))


def _other_basis(header: str) -> str | None:
    text = _words(header)
    per = re.search(rf"\bper (?!(?:\d+ ?)?(?:\w+ )?(?:{_LIKE_A_POST})s?\b)\w+", text)
    after = re.search(r"(?:/|\bfor\b).*", text)
    found = per or _BY_TIME_OR_SALE.search(text) or (after and _OTHER_BASIS.search(after[0]))
    return found[0] if found else None


def _posts_in(text: str) -> int | None:
    """Only if it is more than one."""
    return count if (found := _SO_MANY.search(_words(text))) and (count := int(found[1])) > 1 else None


@dataclass
class FeeColumn:
    header: list[str]
    at: int
    cells: Callable[[int | None], list[str]]  # of a column, for each row

    def __post_init__(self) -> None:
        self.name, names = self.header[self.at], [re.sub(r"[^\w ]", "", _words(each)).strip() for each in self.header]
        if basis := _other_basis(self.name):
            raise InputError(
                f"{excerpt(self.name)} is not the fee for one post, since it says {excerpt(basis)}. Add a column fee, "
                "with what one post costs or is expected to cost."
            )

        def find(pattern: re.Pattern[str]) -> int | None:
            return next((at for at, name in enumerate(names) if at != self.at and pattern.fullmatch(name)), None)

        self._basis, self._contents, self._posts = find(_BASIS), find(_CONTENTS), find(_POSTS)
        self._type = find(re.compile("(deal )?type"))
        self._remarks = find(re.compile("notes?|remarks?|comments?|details"))
        self._scale = next(
            (scale for sign, scale in _SCALES.items() if re.search(sign, self.name.casefold().replace("_", " "))),
            Decimal(1),
        )
        self.used = {self._basis}
        self.packages: dict[int, tuple[int, float]] = {}  # by line: the posts, and their price together

    def read(
        self, lines: Sequence[int], signs: Sequence[str], fault: Fault, note: Callable[[str], None]
    ) -> tuple[list[float | None], str | None]:
        """The fees, and their currency. `signs` are the cells of a column of currencies."""
        written, posts = dict[int, amounts.Amount](), dict[int, int]()
        try:
            currency = amounts.one_currency(
                currencies_in(re.sub(r"(?i)\b[kt](?=eur|usd|gbp|chf|[€$£])", "", self.name))
            )
        except ValueError as error:
            raise InputError(f"the header: {error}. Give all fees in one currency.") from None
        others = zip(
            *map(self.cells, (self._basis, self._type, self._contents, self._posts, self._remarks)), strict=True
        )
        for line, cell, sign, about in zip(lines, self.cells(self.at), signs, others, strict=True):
            try:
                if _GIFT.fullmatch(cell):
                    raise ValueError(f"{excerpt(cell)} {_NO_PRICE}")
                if cell not in EMPTY:
                    posts[line] = self._posts_for(cell, *about)
                    amount = (
                        amounts.exactly(cell.value)
                        if isinstance(cell, Number)
                        else amounts.split_amount(_FOR_SO_MANY.sub("", cell))
                    )
                    currency, written[line] = amounts.one_currency([currency, *amount.currencies, sign]), amount
            except ValueError as error:
                fault(line, f"the fee {error}")
        marks, fees = {mark for amount in written.values() if (mark := amount.decimal_mark)}, dict[int, float]()
        for line, amount in written.items():
            try:
                if self._scale != 1 and re.search(r"\d ?[kK]\b", amount.text):
                    raise ValueError(f"{excerpt(amount.text)} has a unit of its own, besides that of its header")
                plain = amount if self._scale == 1 else amount._replace(currencies=())
                value = plain.value(
                    next(iter(marks)) if len(marks) == 1 else None, currency if self._scale == 1 else None
                )
                exact = Decimal(f"{value:.15g}") * self._scale / posts[line]
                fees[line] = float(exact if posts[line] == 1 else max(round(exact, 2), Decimal("0.01")))
                if posts[line] > 1:
                    self.packages[line] = posts[line], float(Decimal(f"{value:.15g}") * self._scale)
            except amounts.Ambiguous as error:
                fault(line, f"the fee {error}, and the other fees do not show which")
            except ValueError as error:
                fault(line, f"the fee {error}")
        if self._scale != 1:
            note(f"the fees under {excerpt(self.name)} were multiplied by {self._scale:,}.")
        if any(count > 1 for count in posts.values()):
            note("the price of each package was divided by its number of posts, to the cent. A plan buys it whole.")
        elif self._posts is not None and not re.search(ONE_POST, self.name.lower()):
            note(
                f"{excerpt(self.name)} is taken for one post. If it is for all of a row's posts, call it Package price."
            )
        return [fees.get(line) for line in lines], currency

    def _posts_for(self, cell: str, basis: str, type: str, contents: str, posts: str, remark: str) -> int:
        """How many posts this price buys. A ValueError's text is worded to follow "the fee"."""
        if stated := _FOR_SO_MANY.search(cell):
            return max(int(stated[1]), 1)
        if found := _OTHER_BASIS.search(_words(cell)):
            raise ValueError(f"{excerpt(cell)} is not for one post, since it says {excerpt(found[0])}")
        if re.match(r"per |for \d|/", _words(remark)) and (_other_basis(remark) or _posts_in(remark)):
            raise ValueError(f"{excerpt(cell)} may not be for one post, since its row says {excerpt(remark)}")
        says_one = re.search(rf"(?:per|/) ?(?:{ONE_POST})\b", _words(f"{self.name} {basis}"))
        basis = _words(basis or ("" if says_one else type))
        if _OTHER_BASIS.search(basis) or _other_basis(basis):
            raise ValueError(f"{excerpt(cell)} is not for one post, but has the basis {excerpt(basis)}")
        if says_one or re.fullmatch(ONE_POST, basis):
            return 1
        if count := _posts_in(f"{basis} {self.name}"):
            return count
        if _PACKAGE.search(f"{basis} {_words(self.name)}"):
            self.used |= {self._posts, self._contents}
            counts = (
                re.fullmatch(rf"(?i)([1-9]\d?)(?:\.0)? ?x? ?(?:(?:{ONE_POST})s?)?", each) for each in (posts, contents)
            )
            if number := next(filter(None, counts), None):
                return int(number[1])
            raise ValueError(f"{excerpt(cell)} is for a package, and no column posts says of how many posts")
        if sum(map(int, _DELIVERABLES.findall(_words(contents)) or re.findall(r"^\d\d?$", contents))) > 1:
            advice = "head its column Fee per post or Package price"
            raise ValueError(f"{excerpt(cell)} may be for one post, or for {excerpt(contents)} ({advice})")
        return 1
