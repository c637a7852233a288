"""Reading a written page, and changing the tables behind it."""

import html
import re

from bidsconn.derivatives import names
from bidsconn.derivatives.tables import Table, write_table


def words(markup):
    spaced = re.sub(r"<(/?)(b|span)\b[^>]*>", "", markup)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", spaced)).split())


def section(page, title):
    found = re.search(rf"<h2>{title}<.*?</section>", page.read_text(), re.DOTALL)
    return words(found[0]) if found else None


def change_table(output, tail, change):
    path = names.path(output.root, output.entities, tail)
    metadata = {k: v for k, v in output.sidecar(tail).items() if k != "TextColumns"}
    write_table(path, Table(change(output.table(tail)), "Changed."), metadata)
