"""Clicking as a person does: once the page has stopped moving on by itself."""

from playwright.sync_api import Error as PlaywrightError

from town import wait_for


class Clicker:
    def __init__(self, page):
        self.page = page
        self.status = None
        self.is_final = False
        self.is_at_rest = False
        page.on("response", self._answered)
        page.on("framenavigated", self._arrived)
        page.on("download", self._downloaded)

    def _answered(self, response):
        if response.request.is_navigation_request():
            self.status = response.status
            self.is_final = "refresh" not in response.headers and "location" not in response.headers

    def _arrived(self, _frame):
        self.is_at_rest = self.is_final

    def _downloaded(self, _download):
        self.is_at_rest = True

    def _after(self, action):
        self.is_final = self.is_at_rest = False
        action()
        # Playwright delivers events only while it is called.
        wait_for(lambda: self.page.wait_for_timeout(1) or self.is_at_rest, "the page comes to rest")
        self.page.wait_for_load_state()

    def _go_to(self, url):
        try:
            self.page.goto(url, wait_until="commit")
        except PlaywrightError as error:
            if "Download is starting" not in error.message:
                raise

    def open(self, url):
        self._after(lambda: self._go_to(url))

    def click(self, target):
        self._after(target.click)

    def take_main_buttons(self):
        """Clicks #next until there is none, and returns what each click said."""
        labels = []
        while (button := self.page.locator("#next")).count():
            labels.append(button.inner_text())
            assert len(labels) < 10, f"there is always a #next: {labels}"
            self.click(button)
        return labels

    def follow(self, url):
        self.open(url)
        return self.take_main_buttons()

    def text(self):
        return self.page.locator(":root").text_content()
