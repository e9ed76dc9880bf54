"""The tables that the page offers to fill in. Each starts with its header, and its rows are synthetic."""

_POSTS = (
    ("Post link", "Author", "User", "Kind", "Time", "Post text"),
    ("https://example.com/1", "synthetic_anna", "", "post", "2027-03-01 09:00", "Our new range is here #spring"),
    ("https://example.com/1", "synthetic_anna", "synthetic_fan_1", "repost", "2027-03-01 09:30", ""),
    ("https://example.com/1", "synthetic_anna", "synthetic_fan_2", "repost", "2027-03-01 11:00", ""),
    ("https://example.com/2", "synthetic_ben", "", "post", "2027-03-02 18:00", "Look what came today #spring"),
    ("https://example.com/2", "synthetic_ben", "synthetic_fan_2", "repost", "2027-03-02 18:05", ""),
)
TEMPLATES: dict[str, tuple[tuple[str, ...], ...]] = {
    "export": _POSTS,
    "history": (
        *_POSTS,
        ("https://example.com/3", "synthetic_anna", "", "post", "2027-03-03 09:00", "Each influencer needs two posts"),
        ("https://example.com/3", "synthetic_anna", "synthetic_fan_3", "repost", "2027-03-03 10:00", ""),
        ("https://example.com/4", "synthetic_ben", "", "post", "2027-03-04 18:00", "List those without reposts too"),
    ),
    "fees": (
        ("Handle", "Fee", "Codes"),
        ("synthetic_anna", "€200", "ANNA10"),
        ("synthetic_ben", "€700 for 3 posts", "BEN10, BEN20"),
    ),
    "orders": (
        ("Order number", "Email", "Discount code", "Date", "Total", "Currency", "Status"),
        ("1001", "synthetic-1@example.com", "ANNA10", "2027-03-01 10:00", "49.90", "EUR", "paid"),
        ("1002", "synthetic-2@example.com", "BEN10", "2027-03-02 19:00", "120.00", "EUR", "paid"),
        ("1003", "synthetic-3@example.com", "BEN10", "2027-03-02 20:00", "35.00", "EUR", "refunded"),
    ),
}
