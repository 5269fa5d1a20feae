"""The Agreement page, and the list of ECGs that each of its counts leads to."""

from functools import partial
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from fastapi import Query, Request, Response

from gateway.console.agreement import plots, queries
from gateway.console.agreement.schemas import AgreementSearch, CaseSearch, Cohort
from gateway.console.auth.guard import Who, guarded_router, needs
from gateway.console.rendering import page
from pipeline.vocabulary import FINDINGS

router = guarded_router(include_in_schema=False)
_LATEST = 5


class View(AgreementSearch):
    about: str = "critical"
    """What the plots of sensitivity and predictive value are of."""
    among: Literal["of_signed", "of_all"] = "of_signed"


@router.get("/agreement", openapi_extra=needs("viewer"))
def agreement_page(request: Request, who: Who, view: Annotated[View, Query()]) -> Response:
    title = queries.title_of(view.about)
    loaded = queries.load(who, view)
    report = queries.agreement(loaded, view.by)
    return page(
        request,
        "agreement.html",
        view=view,
        report=report,
        about_title=title,
        latest=queries.list_cases(who, loaded, CaseSearch(about=view.about, limit=_LATEST)),
        plots=plots,
        FINDINGS=FINDINGS,
        GROUPINGS=queries.GROUPINGS,
        here=partial(_address, "/agreement", view.model_dump(exclude_defaults=True)),
        cases=partial(_address, "/agreement/ecgs", _cohort_of(view)),
    )


@router.get("/agreement/ecgs", openapi_extra=needs("viewer"))
def agreement_cases_page(request: Request, who: Who, search: Annotated[CaseSearch, Query()]) -> Response:
    loaded = queries.load(who, search)
    return page(
        request,
        "agreement_cases.html",
        view=search,
        report=loaded,
        found=queries.list_cases(who, loaded, search),
        about_title=search.about and queries.title_of(search.about),
        GROUPINGS=queries.GROUPINGS,
        here=partial(_address, "/agreement/ecgs", search.model_dump(exclude_defaults=True)),
        back=_address("/agreement", _cohort_of(search), about=search.about),
    )


def _cohort_of(search: Cohort) -> dict[str, Any]:
    return search.model_dump(include=set(Cohort.model_fields))


def _address(path: str, asked: dict[str, Any], **changes: Any) -> str:
    query = urlencode({name: value for name, value in (asked | changes).items() if value})
    return f"{path}?{query}" if query else path
