"""What a collection from X has cost. X bills an item once a UTC day, however often it returns the item."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

from ..errors import Message
from .network import Bill, Halt

_DAY_SECONDS = 86_400
_SLOWEST_REPLY_SECONDS = 60


@dataclass
class CostMeter:
    """Tracks spending. A request is sent only if its largest possible reply fits within the limit."""

    limit: Decimal
    post_price: Decimal
    user_price: Decimal
    spent: Decimal = Decimal(0)
    bill: Bill = field(default_factory=Bill, init=False)

    def affordable(self, price: Decimal, least: int, most: int) -> int:
        count = min(int((self.limit - self.spent) / price), most) if price else most
        if count < least:
            raise Halt(
                Message(
                    "the next request could pass {--max-cost}, with {} spent so far. Run the command "
                    "again to go on; each run may spend up to its own {--max-cost}",
                    dollars(self.spent),
                )
            )
        return count

    def charge(self, price: Decimal, items: Iterable[str], sent_at: float) -> None:
        """Count the items of a reply that have not been paid for on its day."""
        day, seconds = divmod(int(sent_at), _DAY_SECONDS)
        if day != self.bill.day:
            self.bill.day, self.bill.items = day, set()
        new = set(items) - self.bill.items
        self.spent += price * len(new)
        if seconds >= _SLOWEST_REPLY_SECONDS:  # or else they may be on yesterday's bill, and so be billed again
            self.bill.items |= new

    def charge_lost(self, price: Decimal, count: int) -> None:
        """Count a lost reply as paid, since X may charge for it, and check that the retry is affordable."""
        self.spent += price * count
        self.affordable(price, count, count)


def dollars(amount: Decimal) -> str:
    return f"${amount:,.3f}".removesuffix("0")
