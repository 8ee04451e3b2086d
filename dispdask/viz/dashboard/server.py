"""The dashboard's web server."""

import asyncio
import logging
import re
import secrets
import signal
import warnings
from collections.abc import Callable, Iterator

import dask
import panel as pn
from bokeh.server.views.auth_request_handler import AuthRequestHandler
from panel.io.server import get_server
from tornado.iostream import StreamClosedError
from tornado.web import HTTPError, authenticated

from dispdask.errors import DispdaskWarning, InputError
from dispdask.results.exports.tables import curves_csv, site_csv, vs_csv
from dispdask.results.output import CURVES_CSV, SITE_CSV, VS_CSV, Output
from dispdask.results.stored import open_results
from dispdask.storage.platform import stop_signals
from dispdask.viz.address import Address
from dispdask.viz.dashboard.access import Access
from dispdask.viz.dashboard.page import Page
from dispdask.viz.dashboard.watch import Watch

_TABLES = {CURVES_CSV: curves_csv, VS_CSV: vs_csv, SITE_CSV: site_csv}
_LOOK_EVERY = 0.2  # s, for a reason to stop. On Windows a signal does not wake a loop that only waits.


class Download(AuthRequestHandler):
    """A table with all corrections so far, streamed a block of windows at a time."""

    def initialize(self, out: Output) -> None:
        self.out = out

    def _lines(self, name: str) -> Iterator[str]:
        results = open_results(self.out.url)
        if name != CURVES_CSV and "vs" not in results:
            raise InputError("The run has no section.")
        yield from _TABLES[name](results)

    @authenticated
    async def get(self, name: str) -> None:
        self.set_header("Content-Type", "text/csv; charset=utf-8")
        self.set_header("Content-Disposition", f'attachment; filename="{name}"')
        self.set_header("Cache-Control", "no-store")
        lines = self._lines(name)
        try:
            while text := await asyncio.to_thread(next, lines, ""):
                self.write(text)
                await self.flush()
        except InputError:
            raise HTTPError(404) from None
        except StreamClosedError:
            return


def serve(
    out: Output, address: Address, read_only: bool, ready: Callable[[str], None], wanted: Callable[[], bool]
) -> None:
    """Serve until Ctrl-C or SIGTERM, or until it is no longer `wanted`. `ready` is given the page's URL."""
    dask.config.set(scheduler="synchronous")
    # The page shows these notes itself.
    warnings.simplefilter("ignore", DispdaskWarning)
    for name in ("bokeh.server.util", "tornado.access"):
        logging.getLogger(name).setLevel(logging.ERROR)
    asyncio.run(_serve(Watch(out, read_only), address, ready, wanted))


async def _serve(
    watch: Watch, address: Address, ready: Callable[[str], None], wanted: Callable[[], bool]
) -> None:
    def page() -> pn.Column:
        return Page(watch, pn.state.curdoc, pn.state.session_args).layout

    try:
        server = get_server(
            page,
            port=address.port,
            address=address.host,
            websocket_origin=[
                "*"
            ],  # a tunnel or a container changes the name and port; Access judges instead
            title="dispdask",
            location=False,
            auth_provider=Access(address.password, f"dispdask-{secrets.token_hex(4)}"),
            cookie_secret=secrets.token_hex(32),
            sign_sessions=True,
            secret_key=secrets.token_bytes(32),
            include_cookies=[],
            extra_patterns=[
                (f"/download/({'|'.join(map(re.escape, _TABLES))})", Download, {"out": watch.out})
            ],
        )
    except OSError as error:
        raise address.refusal(error) from None
    signalled: list[int] = []
    for number in stop_signals():
        signal.signal(number, lambda number, _: signalled.append(number))
    watch.start()
    server.start()
    ready(address.url(server.port))
    while not signalled and wanted():
        await asyncio.sleep(_LOOK_EVERY)
    server.unlisten()
    await asyncio.to_thread(watch.stop)
