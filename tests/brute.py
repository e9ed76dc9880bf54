"""The method, recounted from the whole history with sets. It shares no code with the product."""

import math
from collections import Counter

GAMMAS = {
    "none": lambda s: 1,
    "inverse": lambda s: 1 / s,
    "inverse-sqrt": lambda s: 1 / math.sqrt(s),
    "1,0.7,0.2": lambda s: (1, 0.7, 0.2)[min(s, 3) - 1],
}


def terms_of_index(roster, plays, t, gamma=GAMMAS["none"]):
    """{influencer: (estimate, bonus)}, from plays as (influencer, users), oldest first."""
    seen = Counter(user for _, users in plays for user in users)
    result = dict.fromkeys(roster, (0, math.inf))
    for influencer in {who for who, _ in plays}:
        own = [users for who, users in plays if who == influencer]
        n = len(own)
        weights = [gamma(n + 1) / gamma(s) for s in range(1, n + 1)]
        estimate = sum(w * sum(seen[user] == 1 for user in users) for w, users in zip(weights, own, strict=True)) / n
        lam = sum(w * len(users) for w, users in zip(weights, own, strict=True)) / n
        log = math.log(4 * t)
        result[influencer] = estimate, (1 + math.sqrt(2)) * math.sqrt(lam * log / n) + log / (3 * n)
    return result


def best(roster, plays, t, count=1):
    terms = terms_of_index(roster, plays, t)
    return sorted(roster, key=lambda influencer: -sum(terms[influencer]))[:count]


def reach(plays):
    return len({user for _, users in plays for user in users})


def cover(supports, count):
    left, picks = dict(supports), []
    while left and len(picks) < count:
        author = min(left, key=lambda author: (-len(left[author]), author))
        gained = left.pop(author)
        picks.append((author, len(gained)))
        left = {other: users - gained for other, users in left.items()}
    return picks


def cover_of_log(log, count, min_posts):
    return cover({a: set().union(*posts.values()) for a, posts in log.items() if len(posts) >= min_posts}, count)


def fitted_indices(history, plays, power=1, strength=0, mean=0, scale=1):
    """{influencer: index}, from {influencer: old cascades}, by the formulas in docs/policies.md."""
    seen, result = Counter(user for _, users in plays for user in users), {}
    for influencer, old in history.items():
        own = [users for who, users in plays if who == influencer]
        size = scale * ((sum(len(u) ** power for u in old) + strength * mean) / (len(old) + strength)) ** (1 / power)
        prior = size * sum(len(users - seen.keys()) for users in old) / max(sum(map(len, old)), 1)
        trust, hapaxes = math.sqrt(len(old) + strength), sum(seen[user] == 1 for users in own for user in users)
        estimate = (hapaxes + trust * prior) / (len(own) + trust)
        result[influencer] = estimate + 2 * (estimate + 1 / (len(own) + trust)) / math.sqrt(len(own) + 1)
    return result
