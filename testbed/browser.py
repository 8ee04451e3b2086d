"""Headless Chromium and a real dashboard process, both on loopback."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

PATIENCE = 240  # s; reached only when something is broken
_QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
# The figures of a view that was left stay in the document for a while, but are not on the page.
_FIGURE = """name => [...window.Bokeh?.documents?.[0]?.all_models ?? []].find(
  model => model.name == name && model.toolbar && Bokeh.index.find_one(model))"""
# Where a point of a figure's data lies on the page.
_PLACE = """([name, x, y]) => {
  const view = Bokeh.index.find_one((FIGURE)(name))
  view.el.scrollIntoView({block: "nearest"})
  const box = view.canvas_view.el.getBoundingClientRect()
  return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}""".replace("FIGURE", _FIGURE)
_DRAWN = """name => {
  const figure = (FIGURE)(name)
  const view = figure && Bokeh.index.find_one(figure)
  return Boolean(view?.has_finished() && view.frame.bbox.width > 50 && view.frame.bbox.height > 50)
}""".replace("FIGURE", _FIGURE)
_TIMER = """name => {
  window.seconds = null
  let clicked
  addEventListener("pointerup", () => { clicked = performance.now() }, {once: true, capture: true})
  const stop = () => { window.seconds = (performance.now() - clicked) / 1000 }
  const painted = () => requestAnimationFrame(() => requestAnimationFrame(stop))
  const changed = (FIGURE)(name).title.properties.text.change
  const once = () => { changed.disconnect(once); painted() }
  changed.connect(once)
}""".replace("FIGURE", _FIGURE)


def chromium_path():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def launched():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium_path(), args=_QUIET, timeout=1000 * PATIENCE
        )


@contextmanager
def dashboard(out, *flags, password=""):
    """The URL and the process of `dispdask dashboard`."""
    command = [sys.executable, "-m", "dispdask", "dashboard", str(out), "--port", "0", *flags]
    environment = os.environ | {"DISPDASK_DASHBOARD_PASSWORD": password}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield process.stdout.readline().split()[1], process
        finally:
            process.terminate()
    assert process.returncode == 0


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)
    return found


class Tab:
    """A page that may reach only its own server. `complaints` has its errors and its other requests."""

    def __init__(self, browser, url, visit=True, size=(1366, 768)):
        self.page = page = browser.new_context(viewport={"width": size[0], "height": size[1]}).new_page()
        self.complaints = complaints = []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))

        def refuse(route):
            complaints.append(f"asked for {route.request.url}")
            route.abort()

        page.route(lambda asked: not asked.startswith(url), refuse)
        if visit:
            page.goto(url)

    def close(self):
        self.page.context.close()
        assert self.complaints == []

    def until(self, script, argument=None):
        self.page.wait_for_function(script, arg=argument, polling=100)

    def drawn(self, *names):
        for name in names:
            self.until(_DRAWN, name)

    def titled(self, name, text):
        self.until(
            f"([name, text]) => ({_FIGURE})(name)?.title.text.includes(text)",
            [name, text],
        )
        self.drawn(name)

    def says(self, text):
        self.page.get_by_text(text).first.wait_for()

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def column(self, figure, layer, name):
        script = f"""([figure, layer, name]) => {{
          const sources = ({_FIGURE})(figure).renderers.map(renderer => renderer.data_source)
          const values = sources.find(source => source.name == layer).get(name)
          return Array.from(name == "image" ? values[0] : values)
        }}"""
        return self.page.evaluate(script, [figure, layer, name])

    def selects(self, figure):
        self.until(
            f"name => ({_FIGURE})(name).renderers.some(r => r.data_source.selected.indices.length)", figure
        )

    def click(self, figure, x, y):
        self.page.mouse.click(*self.page.evaluate(_PLACE, [figure, x, y]))

    def seconds_to_change(self, figure, *click):
        """From a click until a figure has another title and the browser has painted it."""
        self.page.evaluate(_TIMER, figure)
        self.click(*click)
        self.until("window.seconds")
        return self.page.evaluate("window.seconds")

    def draw_round(self, figure, corners):
        places = [self.page.evaluate(_PLACE, [figure, *corner]) for corner in corners]
        self.page.mouse.move(*places[0])
        self.page.mouse.down()
        for place in (*places[1:], places[0]):
            self.page.mouse.move(*place, steps=4)
        self.page.mouse.up()
