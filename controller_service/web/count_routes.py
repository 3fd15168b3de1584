"""A run's cell counts. These are plain functions, so FastAPI parses and stores in threads, away from control."""

from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Form, Path, Response, UploadFile
from pydantic import BaseModel, Field

from controller_service.historian.count_store import import_count, withdraw_count
from controller_service.historian.counts import CountEntry, list_counts, read_count, read_original
from controller_service.historian.queries import find_run
from controller_service.web.errors import refusals
from controller_service.web.service import TheService, User
from controller_service.web.uploads import LimitedRoute
from drivers.casy.dates import parse_sampling_time
from drivers.casy.sample import MOST_REPLICATES, Export, count_sample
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
def read_counts(service: TheService, run: str) -> list[CountEntry]:
    """In the order of sampling, withdrawn ones too."""
    with service.engine.connect() as connection:
        return list_counts(connection, find_run(connection, run))


@router.post("", status_code=201)
def upload_count(
    service: TheService,
    run: str,
    form: Annotated[CountForm, Form(media_type="multipart/form-data")],
    user: User,
    response: Response,
) -> CountEntry:
    """Import one sample. The status is 200, not 201, if the run already had it."""
    with service.engine.connect() as connection:
        stored = find_run(connection, run)
    with refusals():
        sampled_at = parse_sampling_time(form.sampled_at)
        sample = count_sample(
            [_parse(file) for file in form.files],
            sampled_at,
            extra_dilution=form.extra_dilution,
            blank=_parse(form.blank[0]) if form.blank else None,
            debris_cutoff_um=form.debris_cutoff_um,
        )
        entry, is_new = import_count(service.engine, stored.name, sample, user, service.now())
    response.status_code = 201 if is_new else 200
    return entry


@router.get("/{count}/distribution")
def read_distribution(service: TheService, run: str, count: Number) -> DistributionReply:
    with service.engine.connect() as connection:
        found = read_count(connection, find_run(connection, run), count)
    return DistributionReply(diameters_um=found.diameters_um, cells_per_ml_by_channel=found.cells_per_ml_by_channel)


@router.get("/{count}/files/{number}")
def download_file(service: TheService, run: str, count: Number, number: Number) -> Response:
    """The bytes as they were imported."""
    with service.engine.connect() as connection:
        name, content = read_original(connection, find_run(connection, run), count, number)
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}
    return Response(content, media_type="application/octet-stream", headers=headers)


@router.post("/{count}/withdraw")
def withdraw(service: TheService, run: str, count: Number, user: User) -> CountEntry:
    """Mark a count as wrong. It is kept, and its files can be imported again."""
    return withdraw_count(service.engine, run, count, user, service.now())


def _parse(upload: UploadFile) -> Export:
    return Export.parse(upload.filename or "", upload.file.read())
