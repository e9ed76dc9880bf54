"""A campaign's page at 500 rounds and 200 influencers, beside `oimp status`. Usage: python -m benchmarks.page"""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np

from oimp_core.simulation.demo_campaign import exports
from oimp_core.store.campaign import CampaignStore

from .measure import OIMP, run

ROUNDS, INFLUENCERS, SEEDS = 500, 200, 5


def write_campaign(folder: Path) -> None:
    """Synthetic, with fees, a history, five posts a round, and a file in the inbox for each round."""
    rng, history = np.random.default_rng(0), folder.with_name("history.csv")
    rows = (
        f"{100 * author + post},{author},{user}\n"
        for author in range(1, INFLUENCERS + 1)
        for post in range(30)
        for user in rng.integers(1000, 500_000, int(rng.lognormal(3.5, 1)) + 1)
    )
    history.write_text("post,author,user\n" + "".join(rows))
    terms = ("--start", "2024-01-01", "--seeds-per-round", SEEDS, "--default-fee", "€120.50", "--budget", 10**6)
    run(*OIMP, "init", folder, "--history", history, "-k", INFLUENCERS, *terms)
    store = CampaignStore(folder)
    days = exports(store.terms, store.settings.schedule(), store.history())
    for day in range(ROUNDS):
        (folder / f"inbox/day-{day}.csv").write_bytes(next(days))
    run(*OIMP, "close", folder, "--round", ROUNDS)


def seconds(client: httpx.Client, path: str) -> float:
    began = time.perf_counter()
    client.get(path).raise_for_status()
    return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_campaign(folder := Path(scratch, "large"))
        peer = statistics.median(run(*OIMP, "status", folder).seconds for _ in range(3))
        print(f"{'oimp status':40}{peer:6.3f} s")
        with subprocess.Popen([*OIMP, "serve", folder, "--port", "0", "--no-open"], stdout=subprocess.PIPE) as server:
            base, _, token = server.stdout.readline().decode().strip().partition("/?token=")
            with httpx.Client(base_url=base, headers={"Authorization": f"Bearer {token}"}, trust_env=False) as client:
                times = {"the page, as the server starts": seconds(client, "/campaigns/large")}
                time.sleep(5)  # the server warms its worker up
                for name, path in (("the page", "/campaigns/large"), ("the API", "/api/campaigns/large")):
                    times[f"{name}, median of 21"] = statistics.median(seconds(client, path) for _ in range(21))
                times["the page, slowest of 21"] = max(seconds(client, "/campaigns/large") for _ in range(21))
                client.post("/api/campaigns/large/close", json={"round": ROUNDS + 1}, timeout=60).raise_for_status()
                run(*OIMP, "close", folder)
                times["the page, after a command closed a round"] = seconds(client, "/campaigns/large")
            server.terminate()
        for name, taken in times.items():
            print(f"{name:40}{taken:6.3f} s {taken / peer:6.2f}x")


if __name__ == "__main__":
    main()
