"""Summaries of each series over 20 s and 5 min, for trends."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "rollups",
        sa.Column("series_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("width_ms", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("start_ms", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("first_ms", sa.BigInteger, nullable=False),
        sa.Column("low", sa.Double),
        sa.Column("high", sa.Double),
        sa.Column("total", sa.Double),
        sa.Column("good", sa.Integer, nullable=False),
        sqlite_with_rowid=False,
    )
    # One series at a time, so that no sort is larger than that.
    for series_id in op.get_bind().scalars(sa.text("SELECT id FROM series ORDER BY id")).all():
        op.execute(f"""
            INSERT INTO rollups
            SELECT series_id, 20000, time_ms / 20000 * 20000, min(time_ms), min(value), max(value),
                sum(CASE WHEN value > 1e290 THEN 1e290 WHEN value < -1e290 THEN -1e290 ELSE value END), count(value)
            FROM (
                SELECT series_id, time_ms, CASE WHEN quality = 0 THEN value END AS value
                FROM samples WHERE series_id = {series_id}
            ) AS good_samples
            GROUP BY 1, 3
        """)
        op.execute(f"""
            INSERT INTO rollups
            SELECT series_id, 300000, start_ms / 300000 * 300000, min(first_ms), min(low), max(high),
                sum(total), sum(good)
            FROM rollups WHERE series_id = {series_id} AND width_ms = 20000
            GROUP BY 1, 3
        """)
