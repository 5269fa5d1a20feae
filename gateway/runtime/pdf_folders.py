"""Looks at each `pdf_folder`, so that a lost share is an alarm before a report has to wait for it."""

from gateway.runtime.logs import describe
from gateway.runtime.mounts import require_mounted
from gateway.runtime.node import Runtime
from gateway.runtime.probes import try_folder

_HUNG_S = 120


def watch_pdf_folders(runtime: Runtime) -> None:
    health = runtime.health
    for destination in runtime.config.hl7.destinations:
        if not destination.pdf_folder:
            continue
        name = f"{destination.name} (pdf_folder)"
        try:
            with health.expecting("folder", name, _HUNG_S):
                require_mounted(runtime.config, destination.pdf_folder)
                try_folder(destination.pdf_folder)
        except OSError as error:
            health.problem("folder", name, describe(error))
        else:
            health.ok("folder", name)
