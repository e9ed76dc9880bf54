import csv
import gzip
import json
from collections import defaultdict

import pytest

from tests import brute
from tests.synthetic import make_log, table_of


def check_against_brute_force(out, log, k, rounds):
    roster, plays = [author for author, _ in brute.cover_of_log(log, k, 11)], []
    for t in range(1, rounds + 1):
        decision, outcome = (
            json.loads((out / kind / f"{t:06}.json").read_text()) for kind in ("decisions", "outcomes")
        )
        assert [seed["influencer"] for seed in decision["seeds"]] == brute.best(roster, plays, t)
        plays += [(s["influencer"], log[s["influencer"]][s["posts"][0]]) for s in outcome["spreads"]]
        assert outcome["reach"] == brute.reach(plays)
        assert (decision["version"], decision["id"]) == (1, f"campaign/decision/{t:06}")
    assert not (out / f"decisions/{rounds + 1:06}.json").exists()
    return brute.reach(plays)


def test_replay_writes_its_records_and_may_replace_an_earlier_replay(oimp, tmp_path):
    log, out = make_log(authors=20), tmp_path / "out"
    (tmp_path / "log.csv").write_text(table_of(log))
    oimp("replay", tmp_path / "log.csv", "--out", out, "-k", 5, "--rounds", 40, "--seed", 1)
    result = oimp("replay", tmp_path / "log.csv", "--out", out, "-k", 6, "--rounds", 30)
    reach = check_against_brute_force(out, log, 6, 30)
    assert f"reached {reach} users in 30 rounds" in result.out
    assert list(csv.DictReader((out / "rounds.csv").read_text().splitlines()))[-1]["reach"] == str(reach)
    assert "is in use" in oimp("replay", tmp_path / "log.csv", "--out", tmp_path, status=2).err


def test_an_id_that_looks_like_a_formula_stays_text_in_the_csv(oimp, tmp_path):
    (tmp_path / "log.csv").write_text("post,author,user\n1,=cmd(),3\n")
    oimp("replay", tmp_path / "log.csv", "--out", tmp_path / "out", "-k", 1, "--min-posts", 1, "--rounds", 1)
    assert (tmp_path / "out/rounds.csv").read_text().splitlines()[1] == "1,'=cmd(),1,1,1,1"


def test_replay_of_a_real_log(oimp, tmp_path, real_data):
    path, log = real_data / "logs/brexit.tsv.gz", defaultdict(lambda: defaultdict(set))
    with gzip.open(path, "rt") as rows:
        for row in csv.DictReader(rows, delimiter="\t"):
            log[row["author"]][row["cascade"]] |= {row["user"]} - {row["author"], ""}
    oimp("replay", path, "--out", tmp_path, "-k", 15, "--rounds", 80)
    assert check_against_brute_force(tmp_path, log, 15, 80) > 100


@pytest.mark.slow
def test_the_demo_says_that_it_is_synthetic(oimp, tmp_path):
    assert "synthetic" in oimp("demo", "--out", tmp_path).out
    page = (tmp_path / "report.html").read_text()
    assert all(part in page for part in ("synthetic", "<svg", "random", "gt-ucb"))
