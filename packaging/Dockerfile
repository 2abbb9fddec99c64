# From the top of the repository: docker build -f packaging/Dockerfile -t changedar .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY changedar_plugin changedar_plugin
RUN python -m venv /opt/changedar && /opt/changedar/bin/pip install --no-cache-dir ".[apprise]"

FROM python:3.12-slim
COPY --from=build /opt/changedar /opt/changedar
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin changedar \
    && install -d -o changedar -g changedar /var/lib/changedar
ENV PATH=/opt/changedar/bin:$PATH NUMBA_CACHE_DIR=/var/lib/changedar/compiled
USER 10001
VOLUME /var/lib/changedar
ENTRYPOINT ["changedar"]
CMD ["run", "--config", "/etc/changedar/changedar.yaml", "--set", "state=/var/lib/changedar"]
