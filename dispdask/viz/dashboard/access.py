"""Who may open the dashboard: anyone on this machine, or whoever knows the password."""

import asyncio
import hashlib
import hmac
from typing import Any
from urllib.parse import urlsplit

from bokeh.server.auth_provider import AuthProvider
from tornado.web import HTTPError, RequestHandler

from dispdask.viz.address import is_loopback

_SIGNED_IN_DAYS = 7
# Wrong passwords are answered one at a time, this far apart (s), which makes guessing slow.
_PAUSE = 0.5
_FORM = """<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>dispdask</title>
<link rel="icon" href="data:,">
<form method="post" style="font:16px sans-serif;width:20em;margin:20vh auto;display:grid;gap:10px">
<h2>dispdask dashboard</h2><label for="password">Password</label>
<input id="password" name="password" type="password" autocomplete="current-password" autofocus>
<button type="submit">Sign in</button><p role="alert" style="color:#b34700">{}</p></form></html>"""


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()


class Access(AuthProvider):
    def __init__(self, password: str | None, cookie: str) -> None:
        self._cookie, self._locked = cookie, bool(password)
        expected, turn = _digest(password or ""), asyncio.Lock()

        class SignIn(RequestHandler):
            def get(self) -> None:
                self.write(_FORM.format("")) if password else self.redirect("./")

            async def post(self) -> None:
                given = _digest(self.get_body_argument("password", "", strip=False))
                async with turn:
                    if hmac.compare_digest(given, expected):
                        self.set_signed_cookie(cookie, "user", _SIGNED_IN_DAYS, httponly=True, samesite="Lax")
                        self.redirect("./")
                        return
                    await asyncio.sleep(_PAUSE)
                self.set_status(403)
                self.write(_FORM.format("Wrong password."))

        self._sign_in = SignIn
        super().__init__()

    def _user(self, handler: RequestHandler) -> str | None:
        if self._locked:
            return "user" if handler.get_signed_cookie(self._cookie, max_age_days=_SIGNED_IN_DAYS) else None
        # Another site, open in the same browser, can address this machine or point its own name at it.
        origin = urlsplit(handler.request.headers.get("Origin", "//localhost")).hostname or ""
        if not (is_loopback(handler.request.host_name) and is_loopback(origin)):
            raise HTTPError(403, reason="Without a password, open the dashboard as localhost")
        return "user"

    @property
    def get_user(self) -> Any:
        return self._user

    @property
    def login_url(self) -> str:
        return "/login"

    @property
    def login_handler(self) -> type[RequestHandler]:
        return self._sign_in
