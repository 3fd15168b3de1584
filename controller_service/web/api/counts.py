"""A run's cell counts. They are parsed and stored in threads, away from control."""

import asyncio
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Form, Path, Response, UploadFile
from pydantic import BaseModel, Field

from controller_service.historian.samples.count_store import import_count, withdraw_count
from controller_service.historian.samples.counts import CountEntry, list_counts, read_count, read_original
from controller_service.web.errors import refusals
from controller_service.web.historian_access import Historian
from controller_service.web.requests.uploads import LimitedRoute
from controller_service.web.service import TheService, User
from drivers.casy.dates import parse_sampling_time
from drivers.casy.sample import MOST_REPLICATES, CountedSample, Export, count_sample
from drivers.settings import Settings

router = APIRouter(prefix="/api/v1/runs/{run}/counts", tags=["cell counts"], route_class=LimitedRoute)

Number = Annotated[int, Path(ge=1, lt=2**31)]


class CountForm(Settings):
    files: Annotated[list[UploadFile], Field(min_length=1, max_length=MOST_REPLICATES)]
    """CASY exports: the replicates of one sample."""
    sampled_at: str
    """When the sample was drawn, with its UTC offset."""
    extra_dilution: float = 1.0
    blank: Annotated[list[UploadFile], Field(max_length=1)] = Field(default_factory=list)
    debris_cutoff_um: float = 0.0


class DistributionReply(BaseModel):
    diameters_um: tuple[float, ...]
    cells_per_ml_by_channel: tuple[float, ...]


@router.get("")
async def read_counts(historian: Historian, run: str) -> list[CountEntry]:
    """In the order of sampling, withdrawn ones too."""
    return await historian.read_run(run, list_counts)


@router.post("", status_code=201)
async def upload_count(
    service: TheService,
    historian: Historian,
    run: str,
    form: Annotated[CountForm, Form(media_type="multipart/form-data")],
    user: User,
    response: Response,
) -> CountEntry:
    """Import one sample. The status is 200, not 201, if the run already had it."""
    stored = await historian.run_to_change(run)
    with refusals():
        sample = await asyncio.to_thread(_count, form)
        entry, is_new = await historian.write(
            lambda engine: import_count(engine, stored.name, sample, user, service.now())
        )
    response.status_code = 201 if is_new else 200
    return entry


@router.get("/{count}/distribution")
async def read_distribution(historian: Historian, run: str, count: Number) -> DistributionReply:
    found = await historian.read_run(run, lambda connection, stored: read_count(connection, stored, count))
    return DistributionReply(diameters_um=found.diameters_um, cells_per_ml_by_channel=found.cells_per_ml_by_channel)


@router.get("/{count}/files/{number}")
async def download_file(historian: Historian, run: str, count: Number, number: Number) -> Response:
    """The bytes as they were imported."""
    name, content = await historian.read_run(
        run, lambda connection, stored: read_original(connection, stored, count, number)
    )
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}
    return Response(content, media_type="application/octet-stream", headers=headers)


@router.post("/{count}/withdraw")
async def withdraw(service: TheService, historian: Historian, run: str, count: Number, user: User) -> CountEntry:
    """Mark a count as wrong. It is kept, and its files can be imported again."""
    stored = await historian.run_to_change(run)
    return await historian.write(lambda engine: withdraw_count(engine, stored.name, count, user, service.now()))


def _count(form: CountForm) -> CountedSample:
    sampled_at = parse_sampling_time(form.sampled_at)
    return count_sample(
        [_parse(file) for file in form.files],
        sampled_at,
        extra_dilution=form.extra_dilution,
        blank=_parse(form.blank[0]) if form.blank else None,
        debris_cutoff_um=form.debris_cutoff_um,
    )


def _parse(upload: UploadFile) -> Export:
    return Export.parse(upload.filename or "", upload.file.read())
