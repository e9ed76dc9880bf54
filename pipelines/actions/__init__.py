"""All that a user can do. An action takes a typed request and a context, and returns a result or raises `InputError`.

Nothing here prints, and nothing imports Beam until it needs it.
"""
