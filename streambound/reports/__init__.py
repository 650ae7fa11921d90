"""Several metrics as one document to send: a page of HTML, or Markdown for a ticket."""

from streambound.reports.document import Document, Section

__all__ = ["Document", "Section"]
