"""The schema as the newest migration leaves it. Times are milliseconds since 1970, UTC."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
)

from drivers.contract import Quality

# A quality is stored as its position here, so this order is part of the format.
QUALITIES = (Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.STALE)


class SafeText(TypeDecorator[str]):
    """PostgreSQL takes no NUL, and neither database half a surrogate pair. A device's message may hold both."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\0", "\N{REPLACEMENT CHARACTER}").encode(errors="replace").decode()


metadata = MetaData()

runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", SafeText, nullable=False),
    Column("reactor", SafeText, nullable=False),
    Column("started_ms", BigInteger, nullable=False),
    Column("ended_ms", BigInteger),
    Column("simulated", Boolean, nullable=False),
    Column("config", SafeText, nullable=False),
    UniqueConstraint("name", name="runs_name"),
)

series = Table(
    "series",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("run_id", Integer, ForeignKey("runs.id", name="series_run"), nullable=False),
    Column("name", SafeText, nullable=False),
    Column("unit", SafeText, nullable=False),
    UniqueConstraint("run_id", "name", name="series_name"),
)

samples = Table(
    "samples",
    metadata,
    Column("series_id", Integer, primary_key=True, autoincrement=False),
    Column("time_ms", BigInteger, primary_key=True, autoincrement=False),
    Column("value", Double),
    Column("quality", SmallInteger, nullable=False),
    sqlite_with_rowid=False,
)

# Of the good samples from start_ms on, for width_ms. first_ms is the time of the first sample, good or not.
rollups = Table(
    "rollups",
    metadata,
    Column("series_id", Integer, primary_key=True, autoincrement=False),
    Column("width_ms", Integer, primary_key=True, autoincrement=False),
    Column("start_ms", BigInteger, primary_key=True, autoincrement=False),
    Column("first_ms", BigInteger, nullable=False),
    Column("low", Double),
    Column("high", Double),
    Column("total", Double),
    Column("good", Integer, nullable=False),
    sqlite_with_rowid=False,
)

events = Table(
    "events",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("uid", SafeText, nullable=False),
    Column("reactor", SafeText, nullable=False),
    Column("run_id", Integer, ForeignKey("runs.id", name="events_run")),
    Column("time_ms", BigInteger, nullable=False),
    Column("kind", SafeText, nullable=False),
    Column("user_name", SafeText, nullable=False),
    Column("message", SafeText, nullable=False),
    Column("details", JSON, nullable=False),
    UniqueConstraint("uid", name="events_uid"),
    Index("events_by_run", "run_id", "time_ms"),
)

cell_counts = Table(
    "cell_counts",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("run_id", Integer, ForeignKey("runs.id", name="cell_counts_run"), nullable=False),
    Column("sampled_ms", BigInteger, nullable=False),
    Column("imported_ms", BigInteger, nullable=False),
    Column("user_name", SafeText, nullable=False),
    Column("cells_per_ml", Double, nullable=False),
    Column("cells_per_ml_sd", Double),
    Column("replicates", JSON, nullable=False),
    Column("particles", BigInteger, nullable=False),
    Column("extra_dilution", Double, nullable=False),
    Column("debris_cutoff_um", Double, nullable=False),
    Column("scale_um", Double, nullable=False),
    Column("warnings", JSON, nullable=False),
    Column("fingerprints", JSON, nullable=False),
    Column("withdrawn_ms", BigInteger),
    Column("withdrawn_by", SafeText),
    Column("channels", JSON, nullable=False),
    Index("cell_counts_by_run", "run_id", "id"),
)

originals = Table(
    "originals",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("run_id", Integer, ForeignKey("runs.id", name="originals_run"), nullable=False),
    Column("sha256", SafeText, nullable=False),
    Column("content", LargeBinary, nullable=False),
    UniqueConstraint("run_id", "sha256", name="originals_sha256"),
)

cell_count_files = Table(
    "cell_count_files",
    metadata,
    Column("count_id", Integer, ForeignKey("cell_counts.id", name="cell_count_files_count"), primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("name", SafeText, nullable=False),
    Column("is_blank", Boolean, nullable=False),
    Column("original_id", Integer, ForeignKey("originals.id", name="cell_count_files_original"), nullable=False),
)
