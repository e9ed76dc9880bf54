"""What a launcher shares with the steps of its own job: how far they have come, and whether they should stop."""

import threading
import uuid
import weakref
from typing import Any

_instances: "weakref.WeakValueDictionary[str, _Shared]" = weakref.WeakValueDictionary()


class _Shared:
    """Beam pickles every DoFn. In the same process this comes back as the same object; elsewhere, as a new one."""

    def __reduce__(self) -> tuple[Any, ...]:
        _instances[key := uuid.uuid4().hex] = self
        return _find, (type(self), key)


def _find(kind: type[_Shared], key: str) -> _Shared:
    return _instances.get(key) or kind()


class StopSignal(_Shared, threading.Event):
    pass


class Progress(_Shared):
    """For a progress bar. Workers on other machines report to Beam's metrics."""

    done = total = 0

    def __call__(self) -> tuple[int, int]:
        return self.done, self.total
