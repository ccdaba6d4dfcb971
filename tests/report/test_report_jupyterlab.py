"""The notebook display in a real JupyterLab, which strips much of an untrusted notebook's HTML."""

import io
import json
import os
import secrets
import socket
import subprocess
import sys
import time

import matplotlib.image
import nbformat
import numpy as np
import pytest
from browser import BROWSER, FLAGS, needs_browser
from nbformat.sign import NotebookNotary
from nbformat.v4 import new_code_cell, new_notebook, new_output
from report_fits import HOSTILE, MATHS, report_of, report_with, result

from afect_doubleml import compare
from afect_doubleml.scores import Coordinate

pytestmark = [pytest.mark.slow, needs_browser]

PATIENCE = 180  # seconds, for a busy machine
OPTIONS = [
    "--ip=127.0.0.1",
    "--no-browser",
    "--allow-root",
    "--ServerApp.port_retries=0",
    "--ServerApp.jpserver_extensions=jupyter_lsp=False",
    "--LabApp.expose_app_in_browser=True",
    "--LabApp.extension_manager=readonly",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}
OPEN = """path => jupyterapp.commands.execute("docmanager:open",
    {path, kernelPreference: {shouldStart: false, canStart: false}}).then(tab => tab.id)"""
MEASURE = """shown => ({
    styled: shown.querySelector("style") !== null,
    text: shown.innerText,
    names: [...shown.querySelectorAll("code")].map(code => code.textContent),
    widths: [...shown.querySelectorAll("img")].map(img => img.naturalWidth && img.clientWidth),
    overflow: shown.scrollWidth - shown.clientWidth,
    bar: getComputedStyle(shown.querySelector("[class*=verdict]") ?? shown).borderLeftWidth,
})"""


def notebook():
    periods = [
        result(str(e), bias=2.0 * (e < -1), coef=4.0 * (e >= 0), coordinate=place)
        for e in range(-3, 3)
        for place in [Coordinate("event time", e, e < 0)]
    ]
    fits = {"linear": report_of("odd names"), "forest": report_of("quiet")}
    cells = []
    for shown in (report_of("odd names"), report_with(*periods), compare(fits)):
        data = {"text/html": shown._repr_html_(), "text/plain": repr(shown)}
        cells.append(new_code_cell("report", outputs=[new_output("display_data", data)]))
    return new_notebook(cells=cells)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A server on this machine with its own settings, and a notebook both signed and not."""
    home = tmp_path_factory.mktemp("jupyter")
    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"]
    folders += ["JUPYTERLAB_SETTINGS_DIR", "JUPYTERLAB_WORKSPACES_DIR"]
    environment = os.environ | dict.fromkeys(folders, str(home))
    environment["JUPYTER_TOKEN"] = token = secrets.token_hex()
    for name, values in SETTINGS.items():
        path = home / f"@jupyterlab/{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(values))
    (home / "labconfig").mkdir()
    (home / "labconfig/page_config.json").write_text('{"buildCheck": false}')
    stored = notebook()
    nbformat.write(stored, home / "untrusted.ipynb")
    stored.metadata["title"] = "signed"
    nbformat.write(stored, home / "trusted.ipynb")
    notary = NotebookNotary(data_dir=str(home))
    notary.sign(nbformat.read(home / "trusted.ipynb", as_version=4))
    notary.store.close()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "jupyterlab", *OPTIONS, f"--port={port}"]
    with subprocess.Popen(command, cwd=home, env=environment) as server:
        try:
            deadline = time.monotonic() + PATIENCE
            while not list(home.glob("jpserver-*-open.html")):
                assert server.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.2)
            yield f"http://127.0.0.1:{port}/lab?token={token}"
        finally:
            server.terminate()


@pytest.fixture(scope="module")
def lab(address):
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=FLAGS)
        page = browser.new_page(viewport={"width": 1400, "height": 1200}, reduced_motion="reduce")
        page.set_default_timeout(1000 * PATIENCE)
        page.goto(address)
        page.wait_for_selector(".jp-Launcher")
        yield page
        browser.close()


def contrast(element):
    """The brightness of the commonest pixel, and how far the ink is from it."""
    grey = matplotlib.image.imread(io.BytesIO(element.screenshot()))[..., :3].mean(axis=2)
    paper = np.median(grey)
    return paper, np.quantile(np.abs(grey - paper), 0.995)


# Untrusted comes first: once a trusted notebook is open, its stylesheet reaches every tab.
@pytest.mark.parametrize(
    ("theme", "trust"),
    [("Light", "untrusted"), ("Dark", "untrusted"), ("Dark", "trusted"), ("Light", "trusted")],
)
def test_reports_read_well(lab, theme, trust, tmp_path):
    change = "theme => jupyterapp.commands.execute('apputils:change-theme', {theme})"
    lab.evaluate(change, f"JupyterLab {theme}")
    lab.wait_for_selector(f"body[data-jp-theme-name='JupyterLab {theme}']", state="attached")
    lab.wait_for_selector("#jupyterlab-splash", state="detached")
    tab = lab.evaluate(OPEN, f"{trust}.ipynb")
    displays = lab.locator(f"[id='{tab}'] .afect")
    displays.nth(2).wait_for()
    single, study, comparison = seen = [display.evaluate(MEASURE) for display in displays.all()]
    for number, display in enumerate(displays.all()):
        display.screenshot(path=tmp_path / f"{number}.png")  # to look at when a check fails

    assert {each["styled"] for each in seen} == {trust == "trusted"}
    assert [len(each["widths"]) for each in seen] == [3, 1, 2]  # a plot for each outcome
    assert min(width for each in seen for width in each["widths"]) > 250
    assert max(each["overflow"] for each in seen) == 0
    assert (single["bar"], study["bar"]) == ("4px", "4px")
    assert single["text"].startswith("Report 0.508 for")
    assert {HOSTILE, MATHS} <= set(single["names"])
    assert "no bias detected" in comparison["text"]
    for leak in ("Size of the basis", "Event time", "font-size"):
        assert all(leak not in each["text"] for each in seen)

    paper, ink = contrast(displays.first.locator("p").first)
    assert ((paper < 0.5), ink > 0.6) == (theme == "Dark", True)
    paper, ink = contrast(displays.first.locator("img").first)
    assert ((paper < 0.5), ink > 0.5) == ((theme, trust) == ("Dark", "trusted"), True)
