import json
import os
import random
import re
from ipaddress import ip_address
from pathlib import Path

import psutil

from tests import brute, crashes
from tests.cluster.flink import cluster, job_named, on_flink, rest
from tests.cluster.kafka import Topic
from tests.shop import CODES, expected, make_orders, shopify
from tests.story import ROSTER, drop, init, issued, paid_campaign, reach_of, records, rows, wait_for
from tests.synthetic import BIG, jsonl, make_log, table_of, tweet

ROUNDS = 32


def test_the_batch_jobs_give_the_local_runners_roster(oimp, tmp_path, name):
    log = make_log(authors=40)
    header, *lines = table_of(log).splitlines(keepends=True)
    for part in range(3):
        (tmp_path / f"{part}.csv").write_text("".join([header, *lines[part::3], "bad\n"]))
    assert oimp("ingest", tmp_path / "*.csv", "--out", tmp_path / "log", "--json", *on_flink()).json["rejected"] == 3
    oimp(
        "influencers",
        tmp_path / "log",
        "-k",
        12,
        "--out",
        tmp_path / "roster",
        "--detach",
        *on_flink(2, f"--job_name={name}"),
    )
    job = wait_for(lambda: job_named(name, "FINISHED"), 180)
    assert max(vertex["parallelism"] for vertex in rest(f"/jobs/{job}")["vertices"]) == 2
    roster = json.loads((tmp_path / "roster").read_text())
    assert roster == oimp("influencers", tmp_path / "*.csv", "-k", 12, "--json").json
    assert [(each["influencer"], each["gain"]) for each in roster["influencers"]] == brute.cover_of_log(log, 12, 11)


def test_compare_gives_the_local_runners_results(oimp, tmp_path):
    (tmp_path / "log.csv").write_text(table_of(make_log(authors=20)))
    args = ("compare", tmp_path / "log.csv", "-k", 5, "--rounds", 20, "--runs", 4, "--holdout", 0.5, "--json")
    assert oimp(*args, *on_flink()).json == oimp(*args).json


def answer(decision):
    """What the world does: the seeds post, users retweet them and an older post, and then the next day begins."""
    round, tweets = decision["round"], []
    for seed in decision["seeds"]:
        who = seed["influencer"]
        rng, post = (
            random.Random(f"{who} {seed['plays']}"),
            tweet(BIG + 100 * round + ROSTER.index(who), who, 24 * round - 20),
        )
        users = rng.sample(range(150 * ROSTER.index(who), 150 * ROSTER.index(who) + 400), rng.choice((0, 10, 60)))
        tweets += [post, *(tweet(2 * BIG + user, 1000 + user, 24 * round - 10, post) for user in users)]
    late = tweet(3 * BIG + round, 5000 + round, 24 * round - 5, tweet(BIG + 100, ROSTER[0], 4))
    return [*tweets, *tweets[::9], late], tweet(4 * BIG + round, 99, 24 * round + 1)


def closed_loop(source, sink, before_round):
    """Kafka in and Kafka out: it knows the decisions only from the sink's topic."""
    consumer, decisions = sink.follow(), {}
    for round in range(1, ROUNDS + 1):
        while round not in decisions:
            message = consumer.poll(120)
            assert message is not None, f"no decision {round}"
            if not message.error():
                decision = json.loads(message.value())
                assert decisions.setdefault(decision["round"], decision) == decision
        tweets, closer = answer(decisions[round])
        source.send(tweets[::2], 3)
        before_round(round)  # with the round half in
        source.send(tweets[1::2], 3)
        source.send([closer])
    consumer.close()
    return list(decisions.values())


def campaign(oimp, folder):
    source, sink = Topic(partitions=4), Topic()
    init(oimp, folder, "--rounds", ROUNDS, "--seeds-per-round", 2, "--source", source.url, "--sink", sink.url)
    return source, sink


def rename(folder, name):
    settings = folder / "campaign.toml"
    settings.write_text(re.sub(r'(?m)^name = "[^"]*"', f'name = "{name}"', settings.read_text()))
    (folder / "decisions/000001.json").unlink()
    return folder


def listening_addresses():
    roots = [psutil.Process(int(path.read_text().split()[0])) for path in _run_folder().glob("*.pid")]
    processes = [member for root in roots for member in (root, *root.children(recursive=True))]
    return [ip_address(c.laddr.ip) for process in processes for c in process.net_connections() if c.status == "LISTEN"]


def _run_folder():
    return Path(os.environ["OIMP_CLUSTER_DIR"])


def test_campaigns_survive_a_killed_taskmanager_and_a_rescaling_at_which_another_joins(oimp, tmp_path, name):
    local, remote = tmp_path / "local", tmp_path / "remote"
    source, sink = campaign(oimp, local)
    process = crashes.start("run", local)
    decided = closed_loop(source, sink, lambda round: None)
    assert crashes.finish(process) == 0

    def checkpoints():
        return rest(f"/jobs/{wait_for(lambda: job_named(name), 120)}/checkpoints")

    def disturb(round):
        if round == 8:
            addresses = listening_addresses()
            assert len(addresses) > 20
            assert all((getattr(address, "ipv4_mapped", None) or address).is_loopback for address in addresses)
            done = checkpoints()["counts"]["completed"]
            wait_for(lambda: checkpoints()["counts"]["completed"] > done + 1, 120)
        elif round == 11:  # some rounds after that checkpoint
            assert sorted(manager["freeSlots"] for manager in rest("/taskmanagers")["taskmanagers"]) == [1, 1]
            cluster("kill", "taskmanager-1")
        elif round == 20:
            assert checkpoints()["latest"]["restored"]["is_savepoint"] is False
            cluster("start")
            savepoint = cluster("savepoint", job_named(name)).strip()
            assert "--take-over" in oimp("run", remote, status=2).err
            resumed = on_flink(3, *options, f"--savepoint_path={savepoint}")
            oimp("run", remote, twin, late, "--detach", "--take-over", "--readers", 3, *resumed)
        elif round == 25:
            assert checkpoints()["latest"]["restored"]["is_savepoint"] is True
            assert max(vertex["parallelism"] for vertex in rest(f"/jobs/{job_named(name)}")["vertices"]) == 3

    source, sink = campaign(oimp, remote)
    options = (f"--job_name={name}", "--checkpointing_interval=3000", "--execution_retry_delay=1000")
    same = ("--rounds", ROUNDS, "--seeds-per-round", 2, "--source", source.url)
    twin, late = (rename(init(oimp, tmp_path / each, *same), each) for each in ("twin", "late"))
    oimp("run", remote, twin, "--detach", "--readers", 2, *on_flink(2, *options))
    assert closed_loop(source, sink, disturb) == decided == records(remote, "decisions")
    wait_for(lambda: all(len(reach_of(folder)) == ROUNDS for folder in (remote, twin, late)))
    assert reach_of(twin) == reach_of(late) == reach_of(local)
    readers = [each for each in rest(f"/jobs/{job_named(name)}")["vertices"] if "Readers/Read" in each["name"]]
    subtasks = rest(f"/jobs/{job_named(name)}/vertices/{readers[0]['id']}")["subtasks"]
    assert [each["metrics"]["read-records"] > 0 for each in subtasks] == [True] * 3
    assert records(remote, "outcomes") == records(local, "outcomes")
    assert reach_of(remote)[-1] > 500


def test_a_local_campaign_moves_to_flink_and_an_attached_run_ends_with_it(oimp, tmp_path, name):
    folder = init(oimp, tmp_path / "campaign", "--rounds", 2)
    for round, where in ((1, ["--until-idle"]), (2, on_flink(2, f"--job_name={name}"))):
        post = tweet(round, ROSTER[round], 24 * round - 20)
        drop(
            folder,
            f"{round}.json",
            jsonl(*(tweet(9, user * round, 24 * round - 9, post) for user in (1, 2)), tweet(8, 99, 24 * round)),
        )
        result = oimp("run", folder, *where)
    assert (reach_of(folder), "has ended" in result.out) == ([2, 3], True)
    wait_for(lambda: job_named(name, "CANCELED"))


def test_bookings_change_beside_a_detached_job(oimp, tmp_path, name):
    folder = paid_campaign(oimp, tmp_path / "campaign", "--budget", 1000)
    oimp("run", folder, "--detach", *on_flink(2, f"--job_name={name}"))
    wait_for((folder / "state/intake.json").exists, 120)
    assert "Booked @synthetic_b (102)" in oimp("decline", folder, 101).out
    oimp("book", folder, 103, "--fee", 80)
    drop(folder, "a.csv", rows((1, 102, 7, 1), (2, 103, 8, 1)))
    assert "Spent €230.50 of €1,000" in oimp("close", folder, "--round", 1).out


def test_posts_deals_and_orders_beside_a_detached_job_give_the_local_runners_records(oimp, tmp_path, name):
    orders, folders = make_orders(0, 3), [tmp_path / "local", tmp_path / "remote"]
    for folder in folders:
        paid_campaign(oimp, folder, "--count", "order", "--budget", 2000, roster=CODES)
    oimp("run", folders[1], "--detach", *on_flink(2, f"--job_name={name}"))
    wait_for((folders[1] / "state/intake.json").exists, 120)
    for folder in folders:
        oimp("book", folder, "@synthetic_a", "--posts", 3, "--fee", 700)
        oimp("posted", folder, "@synthetic_a", "--post", 55, "--at", "2024-03-01 06:00")
        drop(folder, "1.csv", shopify(orders, until=24))
        oimp("close", folder, "--round", 1)
        oimp("ignore", folder, 55)
        oimp("posted", folder, "@synthetic_a")
        oimp("set", folder, "--cooldown", 1, "--max-plays", 4)
        oimp("settle", folder, "@synthetic_a", "--on", "2024-03-09")
        drop(folder, "2.csv", shopify(orders, until=48))
        oimp("end", folder)
    status = oimp("status", folders[1], "--json").json
    assert (status["reach"], status["revenue"], status["settled"]) == (*expected(orders, [24, 48]), 233.34)
    assert issued(folders[1]) == issued(folders[0])
