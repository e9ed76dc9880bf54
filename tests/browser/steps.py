"""What a user does on the page, by the names that they see."""

import re
from pathlib import Path

from playwright.sync_api import expect

_HOLDING = "([name, text]) => { const d = new DataTransfer(); d.items.add(new File([text], name)); return d }"


def settled(page):
    expect(page.locator("[aria-busy], [data-task=running]")).to_have_count(0)


def press(within, name):
    """A button, or one that opens a form."""
    found = within.locator("button:visible, summary:visible").filter(has_text=re.compile(f"^{re.escape(name)}$"))
    found.or_(
        within.get_by_label(name, exact=True).filter(visible=True).and_(within.locator("button, summary"))
    ).first.click()
    settled(getattr(within, "page", within))


def fill(within, **values):
    for label, value in values.items():
        field = within.get_by_label(label.replace("_", " "), exact=True).filter(visible=True)
        field.select_option(label=value) if field.evaluate("e => e.tagName") == "SELECT" else field.fill(value)


def use(page, menu, **values):
    """Opens a menu, fills its form in, and sends it."""
    press(page, menu)
    fill(sheet := page.locator(".menu[open] .sheet"), **values)
    sheet.get_by_role("button").last.click()
    settled(page)


def drop(page, name, text):
    dragged = page.evaluate_handle(_HOLDING, [name, text])
    page.locator(".drop").first.dispatch_event("drop", {"dataTransfer": dragged})
    settled(page)


def go(page, name):
    with page.expect_navigation():
        page.get_by_role("link", name=name, exact=True).first.click()


def says(page, text, where="main"):
    expect(page.locator(where).first).to_contain_text(text)


def row(page, text, where="main"):
    return page.locator(f"{where} tbody tr").filter(has_text=text).first


def tile(page, label):
    return page.locator(".tiles div").filter(has=page.get_by_text(label, exact=True)).locator(".value")


def close_round(page):
    press(page, "Close the round…")
    press(page, "Confirm")
    says(page, "Close round", "#task")


def downloaded(page, click):
    with page.expect_download() as download:
        click()
    return Path(download.value.path()).read_text("utf-8")
