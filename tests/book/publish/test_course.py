"""The zip that a student downloads: its wheel, and the path from it to a running notebook."""

import contextlib
import io
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
import zipfile
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import TimeoutError as BrowserTimeout
from playwright.sync_api import expect, sync_playwright

from dambook.publish import course

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
USE = """
import dam, dambook.sources
print(dam.__file__, len(dam.paper.registry()), "chapters/primer.md" in dambook.sources.book_files())
"""


def test_the_wheel_is_whole_wherever_it_is_unpacked(tmp_path):
    name, content = course.wheel()
    assert name.endswith("-py3-none-any.whl")
    zipfile.ZipFile(io.BytesIO(content)).extractall(tmp_path)
    done = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == [str(tmp_path / "dam/__init__.py"), "6", "True"], done.stderr


def test_start_says_so_if_the_zip_was_not_extracted(tmp_path):
    shutil.copy(Path(course.__file__).with_name("start.py"), tmp_path)
    done = subprocess.run([sys.executable, tmp_path / "start.py"], capture_output=True, text=True)
    assert done.returncode == 1
    assert "Extract the whole zip" in done.stderr


@pytest.fixture
def jupyterlab(tmp_path):
    """JupyterLab's address, as `start.py` opens it. Its installation is done beforehand."""
    if not (os.environ.get("DAM_COURSE") and BROWSER):
        pytest.skip("Set DAM_COURSE to an extracted dam-course folder in which start.py has run.")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    options = ["--no-browser", "--ip=127.0.0.1", f"--port={port}", "--IdentityProvider.token=test"]
    options += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    options += ["--allow-root"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    variables = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "MPLBACKEND")}
    start = Path(os.environ["DAM_COURSE"], "start.py")
    server = psutil.Popen(
        [sys.executable, start, *options], env=variables | {"HOME": str(tmp_path)}
    )
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        for _ in range(240):
            try:
                direct.open(f"http://127.0.0.1:{port}/api").close()
                break
            except OSError:
                assert server.poll() is None
                time.sleep(0.5)
        yield f"http://127.0.0.1:{port}"
    finally:
        started = [*server.children(recursive=True), server] if server.poll() is None else []
        for process in started:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        server.wait()


def run_all_and_ask(page):
    """A new cell's answer shows that every cell before it ran, since an error stops the rest."""
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    page.get_by_role("heading", name="A stubborn prior").wait_for()
    last = page.locator(".jp-CodeCell .cm-content", has_text="Your answer").last
    last.click()
    last.fill("print('draws', 2 * len(gaps), posterior.std() < prior_sd)  # Your answer")
    last.press("Control+Enter")
    page.get_by_text("draws 1000 True").wait_for(timeout=120_000)


@pytest.mark.site
def test_a_student_runs_the_primer_in_jupyterlab(jupyterlab):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page()
        page.set_default_timeout(180_000)
        page.goto(f"{jupyterlab}/lab?token=test")
        page.locator(".jp-DirListing-item", has_text="primer.ipynb").dblclick()
        expect(page.locator(".jp-Cell").first).to_contain_text("No module named", timeout=180_000)
        page.get_by_text("| Idle").wait_for()
        try:
            run_all_and_ask(page)
        except BrowserTimeout:  # Input can be lost while the page moves. A faulty cell fails again.
            run_all_and_ask(page)
        assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
