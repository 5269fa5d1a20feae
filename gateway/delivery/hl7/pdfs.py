"""The PDFs in a destination's `pdf_folder`, and the one that takes the place of a retracted report."""

import io

from reportlab.pdfgen.canvas import Canvas

from gateway.config.hl7 import Hl7Destination
from gateway.delivery.hl7.obx import RETRACTED
from gateway.delivery.outgoing import Outgoing
from gateway.exports.pdf.page import PAGE_SIZE
from gateway.runtime.mounts import require_mounted
from storage.files import sync_folder, write_durably


def file_pdf(outgoing: Outgoing, destination: Hl7Destination) -> str:
    """Writes the report, and returns the pointer to it. Raises OSError, also for a share that is away."""
    path = destination.pdf_path(outgoing.message.message_id)
    require_mounted(outgoing.gateway.config, path.parent)
    write_durably(path, outgoing.report_pdf(), 0o640)
    return destination.pdf_link + path.name if destination.pdf_link else str(path)


def remove_pdfs(outgoing: Outgoing, destination: Hl7Destination) -> None:
    """Removes that of every version. Raises OSError for a share that is away, where they would stay."""
    if not destination.pdf_folder:
        return
    require_mounted(outgoing.gateway.config, destination.pdf_folder)
    for each in outgoing.earlier:
        destination.pdf_path(each.message_id).unlink(missing_ok=True)
    if destination.pdf == "link":
        sync_folder(destination.pdf_folder)


def retraction_pdf() -> bytes:
    """For receivers that overlook the status, and show whichever PDF came last."""
    content = io.BytesIO()
    canvas = Canvas(content, PAGE_SIZE, invariant=1)
    canvas.setFont("Helvetica-Bold", 16)
    canvas.drawCentredString(PAGE_SIZE[0] / 2, PAGE_SIZE[1] / 2, RETRACTED)
    canvas.save()
    return content.getvalue()
