"""The forms of a running campaign. Their names are routes, and their fields' names are those that scripts send."""

from ..actions import deals, posts, roster, running
from ..actions.campaign import purge, undo
from ..actions.collect import collect
from ..actions.settings import configure
from .forms import Field, Form

NETWORK = Field("network", "Network", "choice", choices=(("bluesky", "Bluesky"), ("mastodon", "Mastodon"), ("x", "X")))
MAX_COST = Field("max-cost", "Most to spend at X", "amount", "In dollars. Only X charges for its data.")
MAX_PLAYS = Field("max-plays", "Most posts by each", "number")
TAG = Field("tag", "Hashtags", "words", "Such as #spring #ad", can_be_cleared=True)
LINK = Field("link", "Links", "words", "Such as shop.example/spring", can_be_cleared=True)
ENCODINGS = (
    ("", "Tell from the file"),
    ("cp1250", "Central European"),
    ("cp1251", "Cyrillic"),
    ("cp1252", "Western European"),
    ("cp1253", "Greek"),
    ("cp1254", "Turkish"),
    ("cp1255", "Hebrew"),
    ("cp1256", "Arabic"),
    ("cp932", "Japanese"),
    ("gb18030", "Simplified Chinese"),
    ("cp950", "Traditional Chinese"),
    ("cp949", "Korean"),
)
COUNTS = (
    ("repost", "Reposts"),
    ("comment", "Comments"),
    ("like", "Likes"),
    ("repost,comment", "Reposts and comments"),
    ("comment,like", "Comments and likes"),
    ("repost,comment,like", "Reposts, comments and likes"),
    ("order", "Orders with a discount code"),
    ("click", "Clicks on a tracking link"),
)
# The page asks for these two above the file's rows. Scripts still send them with the upload.
COLUMNS, DATE_ORDER = Field("columns", "Columns", "words"), Field("date-order", "Order of dates")

_WHO = Field("who", "Influencer", "member", is_required=True, fills="influencer")
_ROUND = Field("round", "Round", "number")
_CODES = Field("codes", "Discount or tracking codes", hint="All of theirs, with commas between.", can_be_cleared=True)
_POST = Field("post", "Link to the post", hint="If you have it. Its id will do too.")
_FORMS = (
    Form(
        "book",
        "Book",
        "Book",
        deals.book,
        (_WHO, Field("fee", "Fee for this post", "amount", "Leave it empty for their usual fee.")),
        "One post in this round, besides those who are booked.",
    ),
    Form(
        "gift",
        "Book a gifted post",
        "Book as a gift",
        deals.book,
        (_WHO,),
        "One post in this round, for no fee.",
        {"fee": "0"},
    ),
    Form(
        "package",
        "Book a package",
        "Book the package",
        deals.book,
        (
            _WHO,
            Field("posts", "Posts", "number", is_required=True),
            Field("fee", "Price of them all", "amount", is_required=True),
        ),
        "One post is booked in each round. It takes the place of their open booking.",
    ),
    Form(
        "price",
        "New price",
        "Change the price",
        deals.book,
        (_WHO, _ROUND, Field("fee", "Price of this post", "amount", "0 makes it a gift.", True)),
    ),
    Form("decline", "Declined", "Declined", deals.decline, (_WHO, _ROUND)),
    Form(
        "posted",
        "Posted",
        "Count it as posted",
        posts.posted,
        (
            _WHO,
            _ROUND,
            _POST,
            Field("at", "Day of the post", "date", "By default, in this round."),
            Field("fee", "Another price", "amount", "Only if it is not the booking's."),
        ),
        "Its fee is owed from then on.",
    ),
    Form(
        "ignore",
        "Ignore",
        "Ignore this post",
        posts.ignore,
        (_POST,),
        "It stops counting, and its payment is taken back.",
    ),
    Form(
        "settle",
        "Mark as paid",
        "Mark as paid",
        deals.settle,
        (_WHO, _POST, Field("on", "Paid on", "date", "By default, today.")),
        "For your records. oimp sends no money.",
    ),
    Form(
        "fee",
        "Change a usual fee",
        "Change the fee",
        deals.set_terms,
        (_WHO, Field("fee", "New fee", "amount", is_required=True)),
        "For future bookings. Open ones keep their price.",
    ),
    Form("codes", "Change their codes", "Save the codes", deals.set_terms, (_WHO, _CODES)),
    Form(
        "add",
        "Add an influencer",
        "Add",
        roster.add,
        (
            Field("who", "Handle or id", hint="As it is in your exports.", is_required=True, fills="influencer"),
            Field("fee", "Fee for a post", "amount"),
            _CODES,
            Field("query", "Query a near miss", "flag", fills="refuses_lookalike"),
        ),
        "They can be asked from the next round on.",
    ),
    Form("pause", "Pause", "Pause", roster.pause, (_WHO,)),
    Form("resume", "Resume", "Resume", roster.resume, (_WHO,)),
    Form("try-remove", "Remove an influencer", "Remove…", roster.remove, (_WHO,), is_checked=True),
    Form(
        "budget",
        "Budget and length",
        "Save",
        deals.set_terms,
        (
            Field("budget", "Budget", "amount", "In all, including what is spent."),
            Field("rounds", "Rounds in all", "number"),
        ),
        "More money or more rounds can reopen a campaign that has ended.",
    ),
    Form(
        "limits",
        "How often one person posts",
        "Save",
        deals.set_terms,
        (MAX_PLAYS, Field("cooldown", "Rounds of rest between posts", "number")),
    ),
    Form(
        "filter",
        "Which posts count",
        "Save",
        deals.set_terms,
        (TAG, LINK),
        "A post needs one of these. With none, every post of theirs counts, and is paid if they are booked.",
    ),
    Form(
        "reading",
        "How exports are read",
        "Save",
        configure,
        (
            Field("count", "What counts", "words", choices=(("", "Tell from the data"), *COUNTS), can_be_cleared=True),
            Field("encoding", "Character set", "choice", choices=ENCODINGS, can_be_cleared=True),
            Field("handles", "Names are handles, so Anna and anna are one person", "flag", can_be_cleared=True),
            Field("skip-ruined-ids", "Leave out rows whose ids a spreadsheet has rounded", "flag", can_be_cleared=True),
            Field(
                "excluded-users",
                "Staff and bots",
                "lines",
                "They never count. One handle, id or address on each line.",
                can_be_cleared=True,
            ),
        ),
        "These hold for data that you add from now on.",
    ),
    Form("rename", "Name", "Rename", configure, (Field("title", "Name of the campaign", is_required=True),)),
    Form(
        "archive",
        "Archive",
        "Archive",
        configure,
        aside="It moves out of the list of campaigns. Nothing is deleted.",
        fixed={"archived": True},
    ),
    Form(
        "restore",
        "Restore",
        "Restore",
        configure,
        aside="It moves back to the list of campaigns.",
        fixed={"archived": False},
    ),
    Form(
        "logo",
        "Logo",
        "Use this logo",
        configure,
        (Field("files", "Logo", "files", "PNG, JPEG, WebP, GIF or SVG.", fills="logo"),),
    ),
    Form("no-logo", "Logo", "Remove the logo", configure, fixed={"logo": ""}),
    Form(
        "upload",
        "Add an export",
        "Check the export",
        running.take,
        (Field("files", "Add an export", "files", is_required=True, fills="exports"), COLUMNS, DATE_ORDER),
        is_checked=True,
    ),
    Form(
        "collect",
        "Collect",
        "Collect",
        collect,
        (NETWORK, MAX_COST),
        "Fetches the new posts and reposts.",
        is_checked=True,
    ),
    Form("try-inbox", "Read the inbox folder", "Read the inbox folder", running.take, is_checked=True),
    Form("try-close", "Close the round", "Close the round…", running.close, (_ROUND,), is_checked=True),
    Form("try-undo", "Undo the last step", "Undo the last step…", undo, is_checked=True),
    Form(
        "try-end",
        "End the campaign",
        "End the campaign…",
        running.end,
        aside="The open round closes, and no one more is asked.",
        is_checked=True,
    ),
    Form(
        "try-purge",
        "Purge the exports",
        "Purge the exports…",
        purge,
        aside="Deletes oimp's copies of your exports, which may hold people's details. No result changes.",
        is_checked=True,
    ),
)
FORMS = {form.name: form for form in _FORMS}
