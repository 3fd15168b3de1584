"""Cell counts, and the files that they came from."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "cell_counts",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id", name="cell_counts_run"), nullable=False),
        sa.Column("sampled_ms", sa.BigInteger, nullable=False),
        sa.Column("imported_ms", sa.BigInteger, nullable=False),
        sa.Column("user_name", sa.Text, nullable=False),
        sa.Column("cells_per_ml", sa.Double, nullable=False),
        sa.Column("cells_per_ml_sd", sa.Double),
        sa.Column("replicates", sa.JSON, nullable=False),
        sa.Column("particles", sa.BigInteger, nullable=False),
        sa.Column("extra_dilution", sa.Double, nullable=False),
        sa.Column("debris_cutoff_um", sa.Double, nullable=False),
        sa.Column("scale_um", sa.Double, nullable=False),
        sa.Column("warnings", sa.JSON, nullable=False),
        sa.Column("fingerprints", sa.JSON, nullable=False),
        sa.Column("withdrawn_ms", sa.BigInteger),
        sa.Column("withdrawn_by", sa.Text),
        sa.Column("channels", sa.JSON, nullable=False),
    )
    op.create_index("cell_counts_by_run", "cell_counts", ["run_id", "id"])
    op.create_table(
        "originals",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id", name="originals_run"), nullable=False),
        sa.Column("sha256", sa.Text, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.UniqueConstraint("run_id", "sha256", name="originals_sha256"),
    )
    op.create_table(
        "cell_count_files",
        sa.Column(
            "count_id", sa.Integer, sa.ForeignKey("cell_counts.id", name="cell_count_files_count"), primary_key=True
        ),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("is_blank", sa.Boolean, nullable=False),
        sa.Column(
            "original_id", sa.Integer, sa.ForeignKey("originals.id", name="cell_count_files_original"), nullable=False
        ),
    )
