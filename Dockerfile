FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY config config
COPY controller_service controller_service
COPY drivers drivers
COPY fermentd fermentd
COPY migrations migrations
COPY process_models process_models
COPY simulator simulator
RUN python -m venv /opt/fermentd \
    && /opt/fermentd/bin/pip install --no-cache-dir -c constraints.txt ".[notifications,postgresql]"

FROM python:3.11-slim
COPY --from=build /opt/fermentd /opt/fermentd
# A new volume takes its owner from the folder that it covers.
RUN useradd --uid 10001 --user-group --create-home fermentd \
    && install -d -o fermentd -g fermentd -m 700 /state
ENV PATH=/opt/fermentd/bin:$PATH PYTHONUNBUFFERED=1 STATE_DIRECTORY=/state
USER 10001:10001
WORKDIR /state
EXPOSE 8000
# No shell in between: SIGTERM must reach fermentd, which then stops the pumps.
ENTRYPOINT ["fermentd"]
CMD ["--help"]
