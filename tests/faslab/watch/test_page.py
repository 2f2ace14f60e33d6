"""The live page in a real browser. Each command is held at one moment, for the test to look."""

import os
import re
import shutil
from contextlib import contextmanager

import pytest
import tomli_w
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import faslab
from faslab.cli import watching
from faslab.watch.board import Board
from tests.calib.benches import small_setup
from tests.served import SMALL, served_bench

MARKUP = "<img src=x onerror=alert(1)>"
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server"
)


class Page:
    def __init__(self, driver):
        self.driver = driver

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def read(self, selector, attribute=None):
        """In one step, since the page may replace the element at any time."""
        script = "const e = document.querySelector(arguments[0]);"
        script += "return (arguments[1] ? e?.getAttribute(arguments[1]) : e?.innerText) ?? ''"
        return self.driver.execute_script(script, selector, attribute)

    def wait(self, condition):
        WebDriverWait(self.driver, 60, 0.1).until(lambda _: condition())

    def wait_for(self, selector, text):
        self.wait(lambda: text in self.read(selector))

    def wait_for_motion(self, port):
        self.wait(lambda: self.read(f"#port-{port}", "transform"))
        first = self.read(f"#port-{port}", "transform")
        self.wait(lambda: self.read(f"#port-{port}", "transform") != first)


@pytest.fixture(scope="module")
def driver():
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not (browser and shutil.which("chromedriver")):
        pytest.skip("this needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        yield driver


@pytest.fixture
def page(driver, monkeypatch):
    """It opens at the address that the command prints, and must run into no error of its own."""

    def note(text):
        if found := re.fullmatch(r"Watch at (http://127\.0\.0\.1:\d+/)", text):
            driver.get(found[1])
            Page(driver).wait_for("#status", "running")

    monkeypatch.setattr(watching, "note", note)
    monkeypatch.setattr(watching, "_LAST_PICTURE_S", 60)  # however busy the machine is
    yield Page(driver)
    loaded = driver.execute_script("return performance.getEntriesByType('resource').map(e=>e.name)")
    assert all(address.startswith(driver.current_url) for address in loaded)
    driver.get("about:blank")
    assert [e for e in driver.get_log("browser") if "picture.json" not in e["message"]] == []


def write(setup, path):
    path.write_text(tomli_w.dumps(setup.document), encoding="utf-8")
    return path


def test_a_run_on_instruments(page, cli, tmp_path, monkeypatch):
    seen = []

    @contextmanager
    def moving(board, plan, real=Board.moving):
        with real(board, plan):
            if plan.routes and not seen:
                board.warn(MARKUP)
                page.wait_for("#ports p", "Moving")
                seen.append((len(page.all("#ports .path")), len(plan.routes)))
            yield

    monkeypatch.setattr(Board, "moving", moving)
    with served_bench(speed_up=20, tcp=True) as served:
        setup_file = write(served.setup, tmp_path / "R&amp;D.toml")
        frames = cli("run", setup_file, "--trials", 2, "--watch", "--json").json["frames"]

    page.wait_for("#status", "finished")
    assert seen == [(3, 3)]
    assert page.read("#title") == "faslab run: R&amp;D.toml"
    assert MARKUP in page.read("#warnings")
    assert page.all("img, form, button, input") == []
    assert page.read("#count") == "2 of 2 frames"
    [source] = frames[-1]["sources"]
    assert f"polar {source['polar_deg']:.3f}°" in page.read("#trails")
    assert len(page.all("#trails .band")) == 2
    assert page.read("#spectrum image", "href").startswith("data:image/png")
    page.wait_for("#ports p", "arrived")


def test_a_calibration(page, cli, tmp_path, monkeypatch):
    seen = []

    def progress(board, done, total, real=Board.progress):
        real(board, done, total)
        if done == total - 20:
            page.wait_for("#count", f"{done} of {total} readings")
            page.wait_for_motion(board.setup.array.ports)
            seen.append(page.read("#message"))

    monkeypatch.setattr(Board, "progress", progress)
    monkeypatch.setattr(faslab.CalibrationResult, "save_report", lambda *_, **__: tmp_path)
    setup_file = write(small_setup({"calibration.layouts": 3}), tmp_path / "bench.toml")
    quality = cli("calibrate", setup_file, "--out", tmp_path / "cal", "--watch", "--json").json[
        "quality"
    ]

    page.wait_for("#status", "finished")
    assert "readings to take" in seen[0]
    assert page.read("#message") == quality["verdict"]
    assert quality["warnings"][0] in page.read("#warnings")
    assert not page.all("#spectrum")[0].is_displayed()


def test_a_track(page, cli, tmp_path):
    setup_file = write(faslab.example_setup(SMALL), tmp_path / "track.toml")
    updates = cli("track", setup_file, "--duration", "1 s", "--watch", "--json").json["updates"]

    page.wait_for("#status", "finished")
    [source] = updates[-1]["sources"]
    assert f"Track 1: polar {source['polar_deg']:.3f}°" in page.read("#trails")
    assert len(page.read("#trails .line", "points").split()) == len(updates)
