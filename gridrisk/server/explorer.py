"""The explorer's files, and the routes that give it what `gridrisk plot` draws."""

from dataclasses import asdict
from importlib.resources import files
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from gridrisk.errors import InputError
from gridrisk.plots import choices
from gridrisk.plots.fans import fan, has_fan, period_losses
from gridrisk.plots.scales import in_order, thinned
from gridrisk.plots.tails import tail
from gridrisk.plots.views import MOST_VALUES, View, view
from gridrisk.plots.wording import dimension_title, place_text, value_texts
from gridrisk.query.results import Results
from gridrisk.risk.outputs import ASKED
from gridrisk.server.answers import PROBLEMS, document, rows
from gridrisk.server.parameters import CellQuestion, FanQuestion, PictureQuestion, StoreName, opened
from gridrisk.store.format.labels import label

_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
#: Each file of the page by its path.
FILES = {
    "/" if file.name == "index.html" else f"/{file.name}": file
    for file in (files("gridrisk.server") / "static").iterdir()
}

router = APIRouter(tags=["explorer"], responses=PROBLEMS)


async def _page_file(request: Request) -> Response:
    file = FILES[request.scope["path"]]
    return Response(file.read_bytes(), media_type=_MEDIA_TYPES[file.name.rpartition(".")[2]])


for _path in FILES:
    router.add_api_route(_path, _page_file, include_in_schema=False)


@router.get("/explorer/{store}/view")
def picture(request: Request, store: StoreName, asked: Annotated[PictureQuestion, Query()]) -> Response:
    """A surface or curves, for the explorer alone: the form of the answer may change."""
    results = opened(request, store)
    found = view(results, where=asked.selected(request), **asked.model_dump(exclude={"where"}))
    content = asdict(found)
    for side in filter(None, (content["x"], content["y"])):
        side["values"] = list(map(label, side["values"]))
    content["fixed"] = {dim: label(value) for dim, value in found.fixed.items()}
    content |= {"controls": _controls(results, found), "samples": choices.sample_axis(results)}
    return document(content | {"has_fan": has_fan(results)})


@router.get("/explorer/{store}/cell")
def cell(request: Request, store: StoreName, asked: Annotated[CellQuestion, Query()]) -> Response:
    """One cell's distribution, for the explorer alone: the form of the answer may change."""
    results = opened(request, store)
    where = {"level": choices.usual_level(results)} | asked.selected(request)
    cover = choices.covered(results, "value_at_risk", where)
    if crowded := [dim for dim, values in cover.items() if len(values) > 1]:
        raise InputError(f"A distribution belongs to one cell. Select one value of {crowded[0]}.")
    place = {dim: values[0] for dim, values in cover.items()}
    level = place.pop("level")
    return document(asdict(tail(results, place, level, asked.currency)))


@router.get("/explorer/{store}/fan")
def over_time(request: Request, store: StoreName, asked: Annotated[FanQuestion, Query()]) -> Response:
    """The fan through a cell, for the explorer alone: the form of the answer may change."""
    results = opened(request, store)
    whole = fan(results, side=asked.side)
    held = {dim: at for dim, at in asked.selected(request).items() if dim not in (whole.time, whole.side)}
    found = fan(results, held, whole.side, asked.currency)
    table = period_losses(results, found)
    if asked.format:
        return rows(table, asked.format)
    return document(asdict(found) | {"table": table.laid_out()})


def _controls(results: Results, found: View) -> list[dict[str, Any]]:
    """For each dimension of the measure, the values to choose from."""
    controls, limits = [], choices.limits_on(results, found.measure)
    for dim, stored in choices.covered(results, found.measure, {}).items():
        held = [found.fixed[dim]] if dim in found.fixed else []
        # A limit may stand at a level that the sweep did not store.
        limited = [value for _, cover in limits for value in cover[dim]] if dim in ASKED else []
        values = tuple(in_order(list(dict.fromkeys([*thinned(stored, 5 * MOST_VALUES), *limited, *held]))))
        texts, names = list(value_texts(dim, values)), results.coordinates.get(dim, ())
        if names:
            places = (list(choices.in_full(results, {dim: value}).items())[1:4] for value in values)
            texts = [f"{text} ({place_text(dict(place))})" for text, place in zip(texts, places, strict=True)]
        options = list(zip(map(label, values), texts, strict=True))
        control = {"name": dim, "title": dimension_title(dim), "options": options, "any": dim in ASKED}
        controls.append(control | {"coordinates": [(name, dimension_title(name)) for name in names]})
    return controls
