"""Ctrl-C, and SIGTERM, with which batch queues and Kubernetes ask the same."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dispdask.storage.platform import stop_signals


class Terminated(SystemExit):
    """SIGTERM. It ends a script silently, with the status that the signal itself would give."""


STOPS = (KeyboardInterrupt, Terminated)


class Signals:
    """Turns the signals into exceptions. Handlers that a user has set are left alone."""

    def __init__(self) -> None:
        self._received: list[int] = []
        self._holding = False
        self._deferred: threading.Event | None = None

    @contextmanager
    def caught(self) -> Iterator[None]:
        with ExitStack() as stack:
            for number in stop_signals():
                default = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
                if (
                    threading.current_thread() is threading.main_thread()
                    and signal.getsignal(number) == default
                ):
                    signal.signal(number, self._receive)
                    stack.callback(signal.signal, number, default)
            yield

    @contextmanager
    def held(self) -> Iterator[None]:
        """Finish a step that would leave processes or a claim behind, unless the user insists."""
        before, was_holding, self._holding = len(self._received), self._holding, True
        try:
            yield
        finally:
            self._holding = was_holding
            if len(self._received) > before and not was_holding:
                self.check()

    @contextmanager
    def deferred(self) -> Iterator[threading.Event]:
        """The first signal only sets this event, for work that ends by itself when it is asked to."""
        self._deferred = asked = threading.Event()
        try:
            yield asked
        finally:
            self._deferred = None

    def check(self) -> None:
        """Raise if a signal has come. Its own exception is lost where it interrupts a finaliser."""
        if self._received:
            number = self._received[0]
            raise KeyboardInterrupt if number == signal.SIGINT else Terminated(128 + number)

    def _receive(self, number: int, _: Any) -> None:
        if self._deferred and not self._deferred.is_set():
            # From another thread, since this one may have been interrupted inside the event's lock.
            threading.Thread(target=self._deferred.set).start()
            return
        self._received.append(number)
        if not self._holding or len(self._received) > 2:
            self.check()
