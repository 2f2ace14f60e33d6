"""Photograph the live page as docs/watch.png.

It tracks on served virtual stages, and needs the `test` extra, Chromium and ChromeDriver.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.chrome.webdriver import WebDriver
from selenium.webdriver.support.wait import WebDriverWait

import faslab

PICTURE = Path(__file__).parents[1] / "docs" / "watch.png"
FLAGS = ["--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars"]
SIZE = {"width": 1240, "height": 490, "deviceScaleFactor": 1.5, "mobile": False}
SCENE = {"scene.drift": "0.2 deg/s", "actuator.speed": "100 mm/s"}
READY = "return document.querySelector('#progress').value >= 7"


def browser() -> WebDriver:
    """Headless Chromium, at the picture's size."""
    options = webdriver.ChromeOptions()
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver") or "chromedriver")
    driver = webdriver.Chrome(options, service)
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", SIZE)
    return driver


def main() -> None:
    """Serve a bench, track on it, and wait until the ports are well on their way."""
    setup = faslab.example_setup(SCENE)
    with browser() as page, faslab.serve(setup) as served, tempfile.TemporaryDirectory() as folder:
        threading.Thread(target=served.run, daemon=True).start()
        served.save(Path(folder, "bench.toml"))
        command = [sys.executable, "-m", "faslab", "track", "bench.toml", "--watch"]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as track:
            assert track.stderr is not None
            try:
                page.get(next(line for line in track.stderr if "Watch at" in line).split()[-1])
                WebDriverWait(page, 60).until(lambda _: page.execute_script(READY))
                page.save_screenshot(str(PICTURE))
            finally:
                track.terminate()
        served.stop()


if __name__ == "__main__":
    main()
