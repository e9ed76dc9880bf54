"""oimp influencers."""

import re
from typing import Annotated

from typer import Option

from oimp_core import files
from oimp_core.errors import InputError
from oimp_core.selection.roster import described, label, roster_document, roster_file_content

from .graph_roster import graph_roster
from .logs import say_submitted, surveyed
from .options import AsJson, Detach, Extracting, Inputs, MinPosts, Reading, RosterSize
from .terminal import say, say_json, say_table


def influencers(
    inputs: Inputs,
    *,
    k: RosterSize = 50,
    or_fewer: Annotated[bool, Option("--or-fewer", help="Take all candidates if there are fewer than K.")] = False,
    min_posts: MinPosts = 11,
    json: AsJson = False,
    out: Annotated[str | None, Option(metavar="FILE", help="Write it here too: a .csv or .tsv table, or JSON.")] = None,
    detach: Detach = False,
    graph: Annotated[bool, Option("--graph", help="INPUT is an edge list, not a log.")] = False,
    extracting: Extracting,
    reading: Reading,
) -> None:
    """Choose the roster: the K authors who together have reached the most users."""
    if (graph and (len(inputs) > 1 or detach)) or (not graph and extracting != Extracting()):
        raise InputError("--graph takes one edge list, and no --detach; --extract, --hops and --undirected need it.")
    if or_fewer and (graph or detach):
        raise InputError("--or-fewer works neither with --graph nor with --detach. Give a lower -k.")
    if out and re.search(r"(?i)\.(xlsx?|ods|parquet|gz|bz2|xz|zst|zip|html?|pdf)$", out):
        raise InputError(f"--out {out}: the roster cannot be written in that format. End the name in .csv or .json.")
    if detach:
        if not out:
            raise InputError("a detached job needs a place for its result. Give --out FILE.")
        from ..batch import jobs

        jobs.submit_roster(reading.request(inputs), min_posts, k, out)
        return say_submitted(out, json)
    if graph:
        roster, summary = graph_roster(inputs[0], extracting, k)[2], None
    else:
        with surveyed(reading.request(inputs), min_posts, k, or_fewer=or_fewer) as found:
            roster, summary = described(found.roster), found.summary
    document = roster_document(roster, summary)
    if out:
        files.write(out, roster_file_content(out, roster, summary))
    if json:
        return say_json(document)
    rows = [(label(each.influencer, each.handle), each.posts or "", each.support, each.gain) for each in roster]
    say_table(("influencer", "posts" if summary else "", "support", "gain"), rows)
    among = f" of {summary.candidates:,} candidates" if summary else ""
    say(f"These {len(roster):,}{among} cover {document['covered']:,} users.")
