"""The actions' messages in the page's words, which name no option, no command, no key and no term of the method."""

import os
import re
from collections.abc import Mapping, Sequence

from oimp_core.errors import Message

_PLACES = {
    "oimp add": "“Add an influencer”",
    "oimp book": "“Book”",
    "oimp close": "“Close the round”",
    "oimp collect": "“Collect”",
    "oimp decline": "“Declined”",
    "oimp end": "“End the campaign”",
    "oimp ignore": "“Ignore”",
    "oimp pause": "“Pause”",
    "oimp posted": "“Posted”",
    "oimp posts": "the Posts tab",
    "oimp resume": "“Resume”",
    "oimp run": "“Read the inbox folder”",
    "oimp set": "the Settings tab",
    "oimp status": "this page",
    "oimp take": "“Read the inbox folder”",
    "oimp undo": "“Undo the last step”",
    "--budget": "the budget",
    "--default-fee": "a “Fee of everyone else”",
    "--fee": "a fee",
    "--fees": "the list of fees",
    "--max-cost": "“Most to spend at X”",
    "--max-plays": "“Most posts by each”",
    "--min-posts": "“Old posts that an account needs”",
    "--post": "the post's link",
    "--since": "“Use posts from”",
    "--until": "“Use posts before”",
    "--with": "your choice",
    "--without": "your bans",
}
_ROLES = "To change how it is read, choose what each column holds."
_PHRASES = {  # these come first, and may hold an option's value
    r"give one with oimp set --tag or --link": "give one in the Settings tab",
    r"(give them one, use|Give each one with|mend them with|codes, or use) oimp set": r"\1 their own page",
    r"use oimp book, with --fee 0": "use “Book”, with a fee of 0",
    r"with oimp posted with --fee|use oimp posted with --fee": "use “Posted”",
    r"name its booking with --round": "use the row of its booking",
    r"one that oimp posts lists": "one in the Posts tab",
    r"To book it whole, use oimp book .*": "To book it whole, use “Book a package”.",
    r"Give --rounds (\d+) or more": r"Give \1 rounds or more",
    r"Give --fees or --default-fee": "Give the fees in the step before, or a “Fee of everyone else”",
    r"Give --fee\.": "Give one.",
    r"the posts that --with asks for": "the posts that you ask for",
    r"--with: |--without: | \(--max-plays\)|, as with oimp collect --since 180d|, or give -k \d+": "",
    r"set count in campaign\.toml": "choose what counts in the Settings tab",
    r"Say what counts(,| in campaign\.toml,) as in [^.]*|give --count [\w,]+": "choose what counts",
    r"take it again with --columns kind=\w+": "add it again",
    r"set handles = true under \[input\] in campaign\.toml": "say so in the Settings tab",
    r"The columns under \[input\] in campaign\.toml": "The columns that this campaign was set up with",
    r"In a campaign, give the option to oimp take, .*? campaign\.toml": "Add it as an export to answer that",
    r"Give --date-order [a-z, ]+": "Say which comes first",
    r"It is not UTF-8, and was read as cp1252": "Its character set was taken for Western European",
    r"read as dmy": "read with the day first",
    r"read as mdy": "read with the month first",
    r"read as ymd": "read with the year first",
    r"(\d) of the roster's posts": r"\1 about your influencers' posts",
    r"give --encoding": "choose its character set",
    r"give --skip-ruined-ids to reject": "leave out",
    r"Its columns are '.*": _ROLES,
    r"(, or|, and) name that column with --columns \S+": r"\1 choose that column.",
    r"(?<=[.?] )[A-Z](?:(?![.?] [A-Z]).)*--columns(?:(?![.?] [A-Z]).)*(\.|$)": _ROLES,
    rf"( {re.escape(_ROLES)}){{2,}}": f" {_ROLES}",
    r"^--columns: ": "",
    r"another oimp run is using \S+ Stop it first": "a job is running this campaign. Have it stopped first",
    r"payments\.csv lists": "The Money tab lists",
    r"in payments\.csv": "among the payments",
    r"the campaign's policy picked them, and it makes no estimates": "it is their turn",
}
_TERMS = {
    "on the roster": "in the campaign",
    "from the roster": "from the campaign",
    "the roster's": "the influencers'",
    "of the roster": "of an influencer",
    "the roster": "the list of influencers",
    "a roster": "a list of influencers",
    "max_plays": "the limit on each one's posts",
    "the cooldown": "the rest between posts",
    "cooldown": "the rest between posts",
    "are no activations": "do not count",
    "activations": "reactions",
    "activation": "reaction",
    "every cascade has one user": "every post reached one person",
    "the logs hold": "the history holds",
    "of the log": "history",
    "retweeted": "reposted",
    "retweets": "reposts",
    "retweet": "repost",
    "plays": "posts",
}
_TECHNICAL = r"--[a-z][a-z-]+|oimp (?:init|plan|ingest|inspect|serve|report|replay)\b"
_QUOTED = r"(?<!\w)(?:'(?:[^'\\]|\\.)*'|\"[^\"]*\")(?!\w)"


def in_page_words(
    message: str,
    labels: Mapping[str, str] = {},
    folders: Sequence[str] = (),
    handles: Mapping[str, str] = {},
    names: Sequence[str] = (),
) -> str:
    """`labels` are a form's own, by option. Paths below `folders` are cut. Quoted values and `names` stay as typed."""
    if isinstance(message, Message):
        message = message.worded({f"@{who}": f"@{handle}" for who, handle in handles.items()})
    for folder in sorted(folders, key=len, reverse=True):
        message = message.replace(f"{folder}/", "").replace(folder, os.path.basename(folder))
    message = re.sub(
        r"@(\S+) \((\S+)\)", lambda named: f"@{named[1]}" if handles.get(named[2]) == named[1] else named[0], message
    )
    kept: list[str] = []

    def keep(found: re.Match[str]) -> str:
        kept.append(found[0])
        return f"'\0{len(kept) - 1}\0'"

    text = re.sub(
        "|".join([_QUOTED, *(rf"(?<!\w){re.escape(name)}(?!\w)" for name in names if name and name[0] != "-")]),
        keep,
        message.replace("\0", ""),
    )
    for phrase, plain in _PHRASES.items():
        text = re.sub(phrase, plain, text)
    words = _TERMS | _PLACES | dict(labels)
    known = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    text = re.sub(rf"(?<![\w@#/.-])({known})(?![\w/-]|\.\w)", lambda found: words[found[1]], text)
    # Advice that only a terminal can follow is left out. The cause comes first, and always stays.
    cause, *advice = re.split(r"(?<=[.?]) (?=[A-Z“]|the |this |choose |oimp )", text)
    sentences = [cause, *(each for each in advice if not re.search(_TECHNICAL, each))]
    text = " ".join(each[0].upper() + each[1:] if re.match(r"(?!oimp )[a-z]+ ", each) else each for each in sentences)
    return re.sub("'\0(\\d+)\0'", lambda place: kept[int(place[1])], text)
