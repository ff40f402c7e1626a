"""What to show on a page, and ways to read it in a browser."""

from controller.market.bids import Bid
from controller.signals import Step
from controller.status.web.source import Records

HTML = '</script><img src=x onerror="document.title=1"> & <b>bold</b>'


def records_of(run):
    as_journalled = run.bids.astype(object).where(run.bids.notna(), None)
    steps, bids = run.steps.itertuples(index=False), as_journalled.itertuples(index=False)
    return Records(list(map(Step._make, steps)), list(map(Bid._make, bids)), market=run.market)


def legend_at(page, share):
    """What the day's charts say under the pointer, at this share of their width."""
    plot = page.locator(".u-over").first
    plot.hover(position={"x": share * plot.bounding_box()["width"], "y": 100})
    page.wait_for_selector(".u-series:first-child .u-value:not(:empty)")
    rows = page.locator("section:has(nav) .u-series:visible").all()
    return {row.locator("th").text_content(): row.locator("td").text_content() for row in rows}


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
