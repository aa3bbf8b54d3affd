"""The Quarto site in _docs, as a reader uses it in a browser. `make test-site` builds it and runs this file."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import time
import zipfile
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.request import urlopen

import build_site
import downloads
import nbformat
import pytest
import run_notebooks
from playwright.sync_api import expect, sync_playwright
from support import ROOT, SCRIPTS

PAGES = [path.relative_to(ROOT / "nbs").with_suffix(".html").as_posix() for path in run_notebooks.notebooks()]
LAPTOP, PHONE = dict(width=1280, height=800), dict(width=390, height=844)
CHAPTER = "paper/01_why.html"


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@pytest.fixture(scope="session")
def address():
    assert (build_site.SITE / "site_libs/quarto-nav").exists(), "_docs was not built with Quarto"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=build_site.SITE)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="session")
def browser():
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom Chromium has no sandbox
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), chromium_sandbox=not is_root
        )


@pytest.fixture
def page(browser, address):
    """A tab, in which an error of a script, a missing file or a request to another host fails the test."""
    tab, faults = browser.new_page(base_url=address, viewport=LAPTOP), []
    tab.route(lambda url: not url.startswith(address), lambda x: (faults.append(x.request.url), x.abort()))
    tab.on("pageerror", lambda error: faults.append(error.message))
    tab.on("response", lambda x: x.status < 400 or x.url.endswith("favicon.ico") or faults.append(x.url))
    yield tab
    tab.close()
    assert faults == []


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_whole_and_fits_both_widths(page, name):
    page.goto(name)
    assert page.locator("main .math").count() == page.locator("main .math .katex").count()
    assert not re.search(r"^(:::|#\| )", page.inner_text("main"), re.MULTILINE)
    for size in (LAPTOP, PHONE):
        page.set_viewport_size(size)
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]


def search(page, words):
    """The address of each hit, without the query."""
    page.goto("index.html")
    page.get_by_role("button", name="Search").click()
    page.locator(".aa-Input").fill(words)
    expect(page.locator(".search-result-doc").first).to_be_visible()
    links = page.locator(".search-result-doc a").evaluate_all("links => links.map(a => a.pathname + a.hash)")
    return [link.removeprefix("/") for link in links]


@pytest.mark.parametrize(
    "words, first",
    {
        "Stata": r"guides/02_own_data|reference/03_formats",
        "Excel": r"guides/02_own_data|reference/03_formats",
        "Rust": r"guides/08_buses|reference/06_works",
        "cite": r"index.html#credit|reference/06_works",
        "unobserved heterogeneity": r"guides/06_markets|reference/02_notation",
        "unobserved heterogenity": r"guides/06_markets|reference/02_notation",
        "NFXP": r"reference/02_notation",
        "fit": r"reference/api/08_estimating.html#fit$",
        "read_panel": r"reference/api/07_data.html#read_panel",
        "Bellman equation": r"paper/01_why.html#the-bellman-equation",
        "Hotz Miller": r"paper/04_shocks.html#the-hotzmiller-inversion",
        "entry cost": r"paper/10_identification.html#the-entry-cost",
        "Grassmann": r"library/",  # which only the source knows
    }.items(),
)
def test_a_search_finds_the_answer_first_and_the_source_last(page, words, first):
    hits = search(page, words)
    is_source = [hit.startswith("library/") for hit in hits]
    assert re.match(first, hits[0]) and is_source == sorted(is_source), hits


def test_the_index_is_prose_and_has_every_page():
    entries = json.loads((build_site.SITE / "search.json").read_text(encoding="utf-8"))
    assert {entry["href"].partition("#")[0] for entry in entries} == set(PAGES)
    code = r"\bfrom [\w.]+ import\b|\bimport \w+ as\b|\\\(|\\(frac|sum|theta|lambda)\b"
    found = [entry["href"] for entry in entries if re.search(code, entry["text"] + entry["section"])]
    assert found == ["library/aliases.html"]  # whose prose is about an import


def tab_to(page, target):
    for _ in range(200):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    pytest.fail("the keyboard does not reach it")


def test_a_chapter_works_by_keyboard(page):
    page.goto(CHAPTER)
    tab_to(page, page.get_by_role("link", name="Skip to the text"))
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.closest('main') !== null")
    for control, key, content in [
        (page.locator("summary").first, "Enter", page.locator("details pre").first),
        (page.get_by_role("button", name="Solution").first, " ", page.get_by_text("the state of waiting")),
    ]:
        expect(content).to_be_hidden()
        tab_to(page, control)
        page.keyboard.press(key)
        expect(content).to_be_visible()


def test_the_sidebar_and_the_search_work_by_keyboard(page):
    page.goto(CHAPTER)
    tab_to(page, page.get_by_role("button", name="Guides"))
    page.keyboard.press("Enter")
    guide = page.locator("#quarto-sidebar").get_by_role("link", name="Write your own game")
    expect(guide).to_be_visible()
    tab_to(page, guide)
    tab_to(page, page.get_by_role("button", name="Search"))
    page.keyboard.press("Enter")
    expect(page.locator(".aa-Input")).to_be_focused()
    page.keyboard.type("Hotz Miller")
    expect(page.locator(".search-result-doc").first).to_contain_text("Choices under shocks")
    page.keyboard.press("Enter")
    page.wait_for_url("**/04_shocks.html*")


@pytest.mark.parametrize("width", [1280, 1366])
def test_a_reference_page_lists_its_functions(page, width):
    page.set_viewport_size(dict(width=width, height=768))
    page.goto("reference/api/08_estimating.html")
    for name in ("loglik", "fit", "two_step"):
        expect(page.locator("#TOC").get_by_role("link", name=name, exact=True)).to_be_in_viewport()


@pytest.mark.parametrize("size", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_a_link_to_a_section_shows_its_heading(page, size):
    page.set_viewport_size(size)
    page.goto("paper/06_contraction.html#with-beliefs-held-fixed", wait_until="networkidle")
    heading, bar = (
        page.locator(x).bounding_box() for x in ("#with-beliefs-held-fixed > h2", "#quarto-header")
    )
    assert bar["y"] + bar["height"] <= heading["y"] < size["height"] / 2


def test_a_phone_shows_the_contents_and_the_search(page):
    page.set_viewport_size(PHONE)
    page.goto(CHAPTER)
    expect(page.get_by_role("button", name="Search")).to_be_in_viewport()
    page.get_by_role("button").filter(has_text="Contents").click()
    expect(
        page.locator("#quarto-sidebar").get_by_role("link", name="The whole estimator")
    ).to_be_in_viewport()
    expect(page.get_by_role("button", name="Search")).to_be_in_viewport()


def test_a_download_is_the_notebook_that_the_tests_run(page):
    page.goto("paper/12_expm.html")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download this page").click()
    cells = nbformat.read(download.value.path(), as_version=4).cells
    assert [x.source for x in cells] == [
        x.source for x in downloads.offered(ROOT / "nbs/paper/12_expm.ipynb").cells
    ]
    with zipfile.ZipFile(build_site.SITE / "paper/15_montecarlo.zip") as archive:
        assert len(archive.namelist()) == 5


@pytest.fixture
def project(tmp_path):
    """A copy of the project with two pages."""
    for name in ("tools", "ctlit"):
        shutil.copytree(ROOT / name, tmp_path / name)
    (tmp_path / "nbs/paper").mkdir(parents=True)
    for name in [".gitignore", "pyproject.toml", "_quarto.yml", "nbs/_quarto.yml", "nbs/styles.css"]:
        shutil.copy(ROOT / name, tmp_path / name)
    for name in ("index.ipynb", "paper/01_why.ipynb"):
        shutil.copy(ROOT / "nbs" / name, tmp_path / "nbs" / name)
    (tmp_path / "nbs/sidebar.yml").write_text("website:\n  sidebar:\n    contents: auto\n", encoding="utf-8")
    return tmp_path


def test_quarto_render_at_the_top_names_the_command_and_harms_nothing(project):
    (project / "_docs").mkdir()
    (project / "_docs/index.html").touch()
    command = [*build_site.with_quarto(), "quarto", "render"]
    done = subprocess.run(
        command, cwd=project, env=build_site.ENVIRONMENT, capture_output=True, encoding="utf-8"
    )
    assert done.returncode and "Run `make docs`" in done.stderr
    assert (project / "_docs/index.html").exists()
    assert (project / ".gitignore").read_bytes() == (ROOT / ".gitignore").read_bytes()


def served(url, words):
    """The page, once it has some `words` and is finished."""
    for _ in range(300):
        with suppress(OSError), urlopen(url, timeout=60) as response:
            if words in (text := response.read().decode()) and "site.js" in text:
                return text
        time.sleep(1)
    pytest.fail(f"{url} never showed {words!r}")


def test_nbdev_preview_shows_a_saved_notebook(project):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command = [*build_site.with_quarto(), SCRIPTS / "nbdev-preview", "--no-browser", "--port", str(port)]
    url, notebook = f"http://127.0.0.1:{port}/{CHAPTER}", project / "nbs/paper/01_why.ipynb"
    preview = subprocess.Popen(command, cwd=project, env=build_site.ENVIRONMENT, start_new_session=True)
    try:
        served(url, "The trouble with periods")
        notebook.write_bytes(notebook.read_bytes().replace(b"The trouble with periods", b"A new heading"))
        text = served(url, "A new heading")
        assert text.count("Download this page") == 1 and 'title="Solution"' in text and "//cdn" not in text
    finally:
        os.killpg(preview.pid, signal.SIGKILL)
        preview.wait()
