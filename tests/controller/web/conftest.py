import pytest

from tests.controller.web.browser import chromium


def is_fault(line):
    """A refused request is an answer. A breach of the content policy is logged as an error."""
    return line.type in ("error", "warning") and "Failed to load" not in line.text


@pytest.fixture(scope="module")
def browser():
    """Playwright keeps an event loop running, so it must have ended before a module of async tests."""
    with chromium() as running:
        yield running


@pytest.fixture
def visit(browser):
    """Opens an address. Any error of the page, and any request to another host, fails the test."""
    contexts, faults = [], []

    def open_page(link, **options):
        contexts.append(browser.new_context(**{"viewport": {"width": 1280, "height": 900}} | options))
        page, origin = contexts[-1].new_page(), "/".join(link.split("/")[:3]) + "/"
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: is_fault(line) and faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(origin) or faults.append(request.url))
        page.goto(link)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults
