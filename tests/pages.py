"""Reading the HTML pages."""

from html.parser import HTMLParser

NAME = '=HYPERLINK("x")<script>alert(1)</script>|[a](b) $x$\x1b[2J\n{{7*7}}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.ids, self.text = set(), [], [], ""
        self.feed(path.read_text("utf-8"))
        assert not self.tags & {"script", "a", "link", "iframe"}
        assert all(image["src"].startswith("data:image/svg+xml") for image in self.images)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.ids += [dict(attributes)["id"]] if tag == "section" else []
        self.images += [dict(attributes)] * (tag == "img")

    def handle_data(self, data):
        self.text += data
