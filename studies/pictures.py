"""Redraws the pictures of docs/tutorial.md, with chromium on PATH: python -m studies.pictures"""

import shutil
import tempfile
import warnings
from pathlib import Path

from playwright.sync_api import sync_playwright

import atsm
from atsm.forecast import premium_range
from atsm.ingest import write_mcculloch_kwon

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
WIDTH, HEIGHT = 760, 400


def main() -> None:
    warnings.simplefilter("ignore", atsm.FitWarning)
    with tempfile.TemporaryDirectory() as folder:
        write_mcculloch_kwon(file := Path(folder, "us.csv"))
        panel = atsm.read_panel(file, start="1964-04", maturities="3m,6m,1y,3y,5y,10y")
    fit, other = atsm.fit(panel, "afns"), atsm.fit(panel, "a0_3-essential")
    figures = {
        "curves": fit.plot("curves"),
        "term-premium": fit.plot("term-premium", maturities="10y"),
        "range": premium_range([fit, other], first_dates=[1975]).plot(),
        "forecast": fit.plot("forecast", maturities="3m,10y"),
    }
    FOLDER.mkdir(exist_ok=True)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, figure in figures.items():
            page = browser.new_page(viewport={"width": WIDTH + 50, "height": 2 * HEIGHT})
            figure.update_layout(width=WIDTH, height=figure.layout.height or HEIGHT)
            page.set_content(figure.to_html(config={"staticPlot": True}))
            page.locator(".svg-container").screenshot(path=FOLDER / f"{name}.png")


if __name__ == "__main__":
    main()
