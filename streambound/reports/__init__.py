"""Several metrics as one document to send: a page of HTML, or Markdown for a ticket."""

from streambound.reports.document import Document, Section
from streambound.reports.markdown import as_markdown
from streambound.reports.page import as_html

__all__ = ["Document", "Section", "as_html", "as_markdown"]
