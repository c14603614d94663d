"""Remakes the README's picture.   hack/uv run python -m hack.screenshot"""

from playwright.sync_api import sync_playwright

from tests.support.builders import ROOT, cli
from tests.support.tools import program

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=program("chromium", "chromium-browser", "google-chrome"))
    page = browser.new_page(viewport={"width": 1200, "height": 720}, offline=True)
    page.set_content(cli("audit", "--example", "adopted", "-o", "html").out)
    page.locator(".now .name", has_text="node-b2").click()
    page.screenshot(path=ROOT / "docs/audit.png")
