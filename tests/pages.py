"""Reads an HTML page as its reader would see it."""

from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.fields, self.sections, self._open = set(), [], {}, {"": ""}, []
        self._heading = ""
        self.feed(html if isinstance(html, str) else html.read_text())

    @property
    def text(self):
        return " ".join(" ".join(f"{heading} {text}" for heading, text in self.sections.items()).split())

    def handle_starttag(self, tag, attributes):
        named = dict(attributes)
        self.tags.add(tag)
        self._open = [tag] if tag in ("h2", "style") else self._open
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]
        if tag == "input" and "name" in named:
            self.fields.setdefault(named["name"], named.get("value"))

    def handle_endtag(self, tag):
        if tag == "h2":  # by its whole text, since two headings can share a part, such as a step's time
            self.sections[self._heading], self._heading = "", ""
        self._open = [each for each in self._open if each != tag]

    def handle_data(self, data):
        data = data.replace("\N{NO-BREAK SPACE}", " ")
        if self._open == ["h2"]:
            self._heading += data
        elif not self._open:
            self.sections[list(self.sections)[-1]] += f" {data}"
