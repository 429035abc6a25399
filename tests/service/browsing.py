"""A person at a browser. Every page that they come to is checked."""

import re

from playwright.sync_api import expect

WIDTHS = (390, 1280)
PATIENCE = 120_000  # milliseconds, for a machine that runs other tests too
FAULTS = """() => {
  const shown = (query) => [...document.querySelectorAll(query)].filter((e) => e.checkVisibility());
  const page = document.documentElement, faults = [];
  if (page.scrollWidth > page.clientWidth) faults.push(`the page is ${page.scrollWidth} px wide`);
  for (const grid of shown(".grid:not(.sheet)"))
    if (grid.scrollWidth > grid.clientWidth) faults.push(`a table is cut: ${grid.innerText}`);
  for (const field of shown("input, select"))
    if (!field.labels.length) faults.push(`${field.name} has no label`);
  for (const cell of shown("td, dd").filter((e) => /^[-+.e\\d]+$/.test(e.textContent))) {
    const range = document.createRange();
    range.selectNodeContents(cell);
    if (new Set([...range.getClientRects()].map((box) => box.bottom)).size > 1)
      faults.push(`${cell.textContent} is broken`);
  }
  for (const image of shown("img").filter((e) => e.naturalWidth))
    if (image.width < 0.7 * image.naturalWidth) faults.push(`${image.alt} is too small to read`);
  return faults;
}"""
_STATUS = re.compile(r"Failed to load resource: the server responded with a status of (\d+)")


class Person:
    """`refusals` holds the statuses that the browser has logged, and `errors` all else."""

    def __init__(self, browser, server, width, **options):
        self.server, self.errors, self.refusals = server, [], []
        self.context = browser.new_context(viewport={"width": width, "height": 700}, **options)
        self.context.set_default_timeout(PATIENCE)
        self.page = self.context.new_page()
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._log)
        self.page.on("request", self._check_address)

    def open(self, path):
        self.page.goto(self.server.url + path)
        self.check()

    def check(self):
        assert self.page.evaluate(FAULTS) == []

    def check_both_widths(self):
        own = self.page.viewport_size
        for width in WIDTHS:
            self.page.set_viewport_size(own | {"width": width})
            self.page.wait_for_timeout(50)  # for a picture to change its source
            self.check()
        self.page.set_viewport_size(own)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def fill(self, texts):
        for label, text in texts.items():
            self.field(label).fill(text)

    def follow(self, name):
        self._go(self.page.get_by_role("link", name=name, exact=True).first.click)

    def press(self, name):
        self._go(self.page.get_by_role("button", name=name).click)

    def enter(self, text):
        """Type into whatever has the focus, and press Enter."""
        expect(self.page.locator("input:focus")).to_be_visible()
        self.page.keyboard.insert_text(text)
        self._go(lambda: self.page.keyboard.press("Enter"))

    def sees(self, text, within="main"):
        expect(self.page.locator(within)).to_contain_text(text, timeout=PATIENCE)

    def sees_plots(self):
        expect(self.page.locator("#plots img").first).to_be_visible(timeout=PATIENCE)
        self.check()

    def texts(self, selector):
        return self.page.locator(selector).all_text_contents()

    def was_refused(self, *statuses):
        assert self.refusals == list(statuses)
        self.refusals.clear()

    def _go(self, action):
        with self.page.expect_navigation():
            action()
        self.check()

    def _log(self, message):
        if match := _STATUS.match(message.text):
            self.refusals.append(int(match[1]))
        elif message.type in ("error", "warning"):
            self.errors.append(message.text)

    def _check_address(self, request):
        if not request.url.startswith((self.server.url, "data:")):
            self.errors.append(f"it loads {request.url}")
