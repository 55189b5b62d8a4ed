FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY mmfa_core mmfa_core
COPY migrations migrations
ARG EXTRAS=postgres
RUN python -m venv /opt/mmfa && /opt/mmfa/bin/pip install --no-cache-dir -c constraints.txt ".[$EXTRAS]"

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home mmfa && install -d -o mmfa /data
COPY --from=build /opt/mmfa /opt/mmfa
# The install is read-only, so the compiled kernels and the caches are kept with the data.
ENV PATH=/opt/mmfa/bin:$PATH \
    MMFA_HOST=0.0.0.0 \
    MMFA_PORT=8000 \
    MMFA_DATABASE_URL=sqlite:////data/mmfa.db \
    MMFA_CACHE_DIR=/data/cache \
    HF_HOME=/data/models \
    NUMBA_CACHE_DIR=/data/kernels
USER mmfa
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=120s CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['MMFA_PORT']), timeout=5); c.request('GET', '/health/live'); assert c.getresponse().status == 200"]
ENTRYPOINT ["mmfa"]
CMD ["serve"]
